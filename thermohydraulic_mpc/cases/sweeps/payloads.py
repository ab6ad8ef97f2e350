"""A case with its files, packed for a worker that shares no folder with us."""

import copy
import tempfile
import threading
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.named_files import run_files
from thermohydraulic_mpc.cases.results import FILES
from thermohydraulic_mpc.cases.run_inputs import digest
from thermohydraulic_mpc.cases.running import run_case
from thermohydraulic_mpc.errors import InputError, SolveError, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.series.decoding import read_bytes

# Pyomo, Ipopt and the warning filters are not safe in threads, which some executors use.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Payload:
    """`data` is the case file's content, with its paths changed to the keys of `files`."""

    name: str
    data: dict[str, Any]
    files: dict[str, bytes]


@dataclass(frozen=True)
class Reply:
    """The result files, or why there are none. Exceptions need not survive the journey."""

    files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""
    is_bad_input: bool = False
    warnings: tuple[str, ...] = ()


def pack(case: Case, contents: dict[Path, bytes]) -> Payload:
    """`contents` holds the files that were read, so that many payloads share them."""
    data, files, code = copy.deepcopy(case.data), dict[str, bytes](), case.code()
    for key, table, last in run_files(data):
        path = located(case.path.parent, table[last])
        if key not in code and path not in contents:
            with within(path):
                contents[path] = read_bytes(path)
        together = code[key].sources if key in code else {path.name: contents[path]}
        folder = digest(b"".join(together.values()))
        table[last] = f"{folder}/{path.name}"
        files.update((f"{folder}/{name}", content) for name, content in together.items())
    return Payload(case.path.name, data, files)


def run_payload(payload: Payload) -> Reply:
    with (
        _ONE_AT_A_TIME,
        tempfile.TemporaryDirectory() as place,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("default", UserWarning)
        folder = Path(place)
        try:
            for name, content in {**payload.files, payload.name: b""}.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            run_case(Case(folder / payload.name, payload.data), folder / "results")
        except Exception as error:  # Whatever ends one run must not end the sweep.
            known = isinstance(error, InputError | SolveError)
            message = str(error) if known else f"{type(error).__name__}: {error}"
            return Reply({}, message.replace(f"{folder}/", ""), isinstance(error, InputError))
        files = {name: (folder / "results" / name).read_bytes() for name in FILES}
    noted = (str(warning.message) for warning in caught if warning.category is UserWarning)
    return Reply(files, warnings=tuple(noted))
