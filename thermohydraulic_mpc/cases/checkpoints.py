"""The file from which a run that was cut short goes on."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, TypeAdapter, ValidationError

from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.results import CHECKPOINT
from thermohydraulic_mpc.control.closed_loop import Loop
from thermohydraulic_mpc.control.memory import LARGEST_NUMBER
from thermohydraulic_mpc.errors import InputError, SolveError, some_of, within
from thermohydraulic_mpc.files import write_json
from thermohydraulic_mpc.json_files import read_json

# Version 2 may have set points, and holds a controller's state of version 2.
FORMAT_VERSION = 2
Number = Annotated[float, Field(strict=True, gt=-LARGEST_NUMBER, lt=LARGEST_NUMBER)]
Size = Annotated[Number, Field(ge=0)]
# Any constraint makes Pydantic check that the text can be encoded.
Text = Annotated[str, Field(min_length=0)]
Iterations = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
# What follows a step's controls in the record, in the order of the closed loop's LOG.
StepLog = tuple[Text, Number | None, Size, Iterations, Text, Text]


class Checkpoint(BaseModel):
    """`case` is the case's identity, and `controller` the state after the steps of `record`."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    case: dict[str, Any]
    controls: list[str]
    record: Annotated[list[list[Any]], Field(min_length=1, fail_fast=True)]
    #: Those of each step, if any were sent.
    set_points: Annotated[list[dict[Text, Number]], Field(fail_fast=True)] = []
    #: Each plan's, if any had one.
    gaps: Annotated[list[Size | None], Field(fail_fast=True)] = []
    first_search: Annotated[list[tuple[FiniteFloat, FiniteFloat]], Field(fail_fast=True)] = []
    controller: dict[str, Any]


def write_checkpoint(loop: Loop, identity: dict[str, Any], folder: Path) -> None:
    checkpoint = Checkpoint.model_construct(
        case=identity,
        controls=list(loop.signals.controls),
        record=loop.record,
        set_points=loop.set_points if any(loop.set_points) else [],
        gaps=loop.gaps if any(gap is not None for gap in loop.gaps) else [],
        first_search=loop.first_search,
        controller=loop.controller.state(),
    )
    write_json(folder / CHECKPOINT, dict(checkpoint))


def read_checkpoint(case: Case, folder: Path) -> Checkpoint | None:
    """That of this case in the folder, if there is one."""
    path = folder / CHECKPOINT
    if not path.exists():
        return None
    try:
        saved = Checkpoint.model_validate(read_json(path, "a checkpoint", FORMAT_VERSION))
        controls, log = TypeAdapter(list[Number | None]), TypeAdapter[Any](StepLog)
        for entry in saved.record:
            controls.validate_python(entry[: len(saved.controls)])
            log.validate_python(entry[len(saved.controls) :])
    except ValidationError:
        raise _damaged(path) from None
    if not case.table.plant.can_be_replayed:
        raise InputError(
            f"{folder}: a run is resumed by replaying its plant, and this one is replayed only "
            "with repeatable = true. Set that in [plant], or start afresh with --overwrite."
        )
    theirs, ours = {}, case.identity()
    for key, given in saved.case.items():
        table, _, name = key.partition(".")
        theirs[f"inputs.{case.run_inputs.present_name(name)}" if table == "inputs" else key] = given
    if changed := sorted(k for k in theirs.keys() | ours.keys() if theirs.get(k) != ours.get(k)):
        raise InputError(
            f"{folder} holds a run that differs in {some_of(changed)}. Resume it with its own "
            "case and settings, or choose another folder."
        )
    if len(saved.record) > case.steps or {len(saved.set_points), len(saved.gaps)} - {
        0,
        len(saved.record),
    }:
        raise _damaged(path)
    return saved


def catch_up(loop: Loop, saved: Checkpoint, folder: Path) -> None:
    """Bring a new loop to where the checkpoint was written."""
    with within(folder / CHECKPOINT):
        loop.controller.restore(saved.controller)
    try:
        loop.replay(saved.controls, saved.record, saved.set_points, saved.gaps)
    except (InputError, SolveError) as error:
        raise InputError(
            f"{folder / CHECKPOINT}: the plant cannot repeat its steps. {error} Start afresh with "
            "--overwrite."
        ) from None
    loop.first_search = [list(iterate) for iterate in saved.first_search]


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged. Start afresh with --overwrite.")
