"""Running every combination of some keys' values, on any executor."""

import hashlib
import json
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice, product
from operator import methodcaller
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from thermohydraulic_mpc.cases import results
from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.sweeps.executors import executor_for
from thermohydraulic_mpc.cases.sweeps.payloads import Payload, Reply, pack, run_payload
from thermohydraulic_mpc.cases.toml import check_shape
from thermohydraulic_mpc.cases.user_code import UserCode
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.files import remove_partials, write_json, write_text, write_whole
from thermohydraulic_mpc.json_files import read_json

TABLE, RECEIPT = "sweep.csv", "run.json"
FORMAT_VERSION = 1
MOST_RUNS = 10_000


@dataclass
class Job:
    values: dict[str, Any]
    folder: Path
    payload: Payload | None = None
    reply: Reply | None = None
    summary: dict[str, Any] | None = None

    @property
    def digest(self) -> str:
        """Of all that decides the result. The files' own digests are in their paths."""
        return _digest(self.payload and self.payload.data)


def sweep(
    case: str | PathLike[str],
    vary: Mapping[str, Sequence[Any]],
    out: str | PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    resume: bool = False,
    on_run: Callable[[], object] | None = None,
) -> pd.DataFrame:
    """Run a case file for every combination, and return the table that is also `sweep.csv`.

    A run that fails has the `status` "failed" and its `error` there, and the others go on.

    Args:
        case: the case file.
        out: the folder for the table, and for a folder of each run.
        overwrite: replace earlier results.
        vary: the values of each dotted key, such as `{"system.pipes": [1, 2, 3]}`.
        overrides: values that all runs share.
        executor: by default a process for each core. Its workers need share no folder with us.
        resume: keep the runs that are done in `out`, and do the others.
        on_run: called whenever a run has ended, or is found done.
    """
    folder, contents, code = Path(out), dict[Path, bytes](), dict[Path, UserCode]()
    jobs = [Job(values, _run_folder(folder, values)) for values in _combinations(vary)]
    for job in jobs:
        try:
            varied = Case(case, {**(overrides or {}), **job.values})
            job.payload = pack(varied, contents)
            code.update((one.path, one) for one in varied.code().values())
        except InputError as error:
            job.reply = Reply(error=str(error), is_bad_input=True)
    _refuse_if_all_are_bad(jobs)
    for one in code.values():
        one.announce()
    with ExitStack() as stack:
        stack.enter_context(results.held_folder(folder, overwrite, resume))
        _take_over(folder, jobs, overwrite, resume)
        for job in jobs:
            if on_run and (job.summary or job.reply):
                on_run()
        executor = executor or stack.enter_context(executor_for(None, None))
        waiting = [job for job in jobs if not (job.summary or job.reply)]
        futures = {_submitted(executor, job): job for job in waiting}
        stack.callback(lambda: [future.cancel() for future in futures])
        for future in as_completed(list(futures)):
            _receive(futures.pop(future), future)
            if any(job.summary for job in jobs):
                _write_table(jobs, folder)
            if on_run:
                on_run()
        _refuse_if_all_are_bad(jobs)
        return _write_table(jobs, folder)


def _combinations(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    for key, values in vary.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"vary: {key} is {values!r}. Give a list of values.")
        for one in islice(values, MOST_RUNS):
            check_shape(one, key)
    if not vary or math.prod(map(len, vary.values())) > MOST_RUNS:
        raise InputError(
            f"vary must give 1 to {MOST_RUNS:,} runs. Vary some keys, over fewer values."
        )
    # NumPy's numbers become Python's, as a case file would have them.
    lists = [[getattr(v, "item", lambda v=v: v)() for v in values] for values in vary.values()]
    combined = (dict(zip(vary, values, strict=True)) for values in product(*lists))
    return list({_digest(values): values for values in combined}.values())


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def _run_folder(folder: Path, values: dict[str, Any]) -> Path:
    """Named by the values, with their signs. Version 0.1.0 left those out, and its folders stay."""
    texts = [str(value).replace("−", "-") for value in values.values()]

    def without(pattern: str) -> Path:
        readable = "_".join(re.sub(pattern, "", text) for text in texts)
        return folder / f"run-{readable[:50]}-{_digest(values)[:6]}"

    unsigned = without(r"[^0-9A-Za-z.]")
    return unsigned if unsigned.is_dir() else without(r"[^0-9A-Za-z.-]|-(?![0-9.])")


def _refuse_if_all_are_bad(jobs: list[Job]) -> None:
    replies = [job.reply for job in jobs if job.reply and job.reply.is_bad_input]
    if len(replies) == len(jobs):
        raise InputError(replies[0].error)


def _take_over(folder: Path, jobs: list[Job], overwrite: bool, resume: bool) -> None:
    """Give each job the summary that an earlier sweep left, if that is to be resumed."""
    done = [job for job in jobs if (job.folder / RECEIPT).exists()]
    if (done or (folder / TABLE).exists()) and not (overwrite or resume):
        raise InputError(
            f"{folder} already holds a sweep. Go on with --resume, replace it with --overwrite, "
            "or choose another folder."
        )
    for job in done if resume else ():
        if job.reply:
            continue
        if (
            read_json(job.folder / RECEIPT, "a run's receipt", FORMAT_VERSION).get("digest")
            != job.digest
        ):
            raise InputError(
                f"{job.folder} was run with another case or other files. Resume with those, or "
                "choose another folder."
            )
        job.summary = results.read_summary(job.folder)
    remove_partials(folder, [TABLE])


def _submitted(executor: Executor, job: Job) -> Future[Reply]:
    assert job.payload is not None
    try:
        return executor.submit(run_payload, job.payload)
    except RuntimeError as error:  # A pool that has lost a worker takes nothing more.
        failed: Future[Reply] = Future()
        failed.set_exception(error)
        return failed


def _receive(job: Job, future: Future[Reply]) -> None:
    try:
        reply = future.result()
    except Exception as error:  # Each executor has its own word for a worker that was killed.
        reply = Reply(error=f"{type(error).__name__}: {error}".strip())
    if reply.error:
        job.reply = reply
        return
    job.folder.mkdir(exist_ok=True)
    (job.folder / RECEIPT).unlink(missing_ok=True)
    remove_partials(job.folder, [*results.FILES, RECEIPT])
    for name, content in reply.files.items():
        write_whole(job.folder / name, methodcaller("write_bytes", content))
    write_json(job.folder / RECEIPT, {"format_version": FORMAT_VERSION, "digest": job.digest})
    job.summary = results.read_summary(job.folder)
    for message in reply.warnings[:5]:
        warnings.warn(f"{job.folder.name}: {message}", stacklevel=3)


def _write_table(jobs: list[Job], folder: Path) -> pd.DataFrame:
    rows = [
        {
            **job.values,
            "status": "done" if job.summary else "failed" if job.reply else "waiting",
            **(job.summary or {}),
            "folder": job.folder.name if job.summary else "",
            "error": job.reply.error if job.reply else "",
        }
        for job in jobs
    ]
    names = [*max(rows, key=len).keys()]
    text = pd.DataFrame(
        [{name: _cell(cell) for name, cell in row.items()} for row in rows],
        columns=names,
        dtype=object,
    )
    write_text(folder / TABLE, text.rename(columns=_cell).to_csv(index=False, lineterminator="\n"))
    return pd.DataFrame(rows, columns=names)


def _cell(content: Any) -> Any:
    if isinstance(content, list | dict):
        return json.dumps(content, default=str)
    # A spreadsheet would run text that begins like a formula.
    is_formula = isinstance(content, str) and content.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{content}" if is_formula else content
