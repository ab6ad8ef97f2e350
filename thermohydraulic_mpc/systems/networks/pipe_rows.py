"""The pipe table, completed by defaults: what each pipe loses, and how many cells it takes."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from numbers import Real

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.systems.networks.columns import PIPE_FIELDS
from thermohydraulic_mpc.systems.networks.heat_loss import OUTSIDE, loss_coefficient
from thermohydraulic_mpc.systems.networks.tables import Row, TableReader, TableSource

# The roughest pipes of Moody's chart have half of this.
LARGEST_RELATIVE_ROUGHNESS = 0.1
LAYING = ("casing_thickness", "burial_depth", "in_air")
_YES, _NO = "true yes y 1 x wahr ja vrai oui", "false no n 0 falsch nein faux non"
#: For each column that says yes or no, the words for the one and for the other.
FLAGS = {
    "is_supply": (
        f"supply s flow feed forward vorlauf vl aller {_YES}".split(),
        f"return r rücklauf ruecklauf rl retour {_NO}".split(),
    ),
    "in_air": (
        f"air aerial overhead above_ground {_YES}".split(),
        f"buried soil ground underground {_NO}".split(),
    ),
}


def read_pipes(
    reader: TableReader,
    source: TableSource,
    defaults: Mapping[str, float] | None,
    columns: Mapping[str, str] | None,
) -> list[Row]:
    defaults = {field: number for field, number in (defaults or {}).items() if number is not None}
    _check_defaults(defaults)
    required = {"from", "to", "length", "inner_diameter"} - defaults.keys()
    rows = reader.rows(source, "pipe", PIPE_FIELDS, required, columns)
    _read_flags(rows)
    pipes = [_completed(row, defaults) for row in rows]
    for pipe in pipes:
        if pipe["length"] or pipe.get("minor_loss"):
            _check_signs(pipe)
        if pipe.get("roughness", 0) > LARGEST_RELATIVE_ROUGHNESS * pipe["inner_diameter"] > 0:
            raise InputError(
                f"{pipe['place']}: the roughness is {pipe['roughness']:g} m in a pipe of "
                f"{pipe['inner_diameter']:g} m. Check the units of both."
            )
    _warn_of_losses(rows, pipes)
    for pipe in pipes:
        if pipe["length"] and any(pipe.get(name) is not None for name in OUTSIDE):
            pipe["loss_coefficient"] = loss_coefficient(pipe)
    return pipes


def _read_flags(rows: list[Row]) -> None:
    for name, (yes, no) in FLAGS.items():
        for row in (row for row in rows if name in row):
            if (word := row[name].lower().replace(" ", "_")) not in (*yes, *no):
                raise InputError(
                    f"{row['place']}: {name} is '{row[name]}'. Write true or false, or "
                    f"{yes[0]} or {no[0]}."
                )
            row[name] = word in yes
    if all(row.get("is_supply", True) for row in rows):
        return
    for row in (row for row in rows if "is_supply" not in row):
        raise InputError(f"{row['place']}: 'is_supply' is empty. Fill it in.")
    if not any(row["is_supply"] for row in rows):
        raise InputError(
            f"{rows[0]['place']}: this and every other pipe is a return. Add a supply."
        )


def _check_signs(pipe: Row) -> None:
    for name, number in pipe.items():
        is_divisor = name.endswith(("diameter", "conductivity", "mass_flow"))
        if isinstance(number, Real) and (float(number) < 0 or (is_divisor and number == 0)):
            wanted = "a positive number" if is_divisor else "zero or more"
            raise InputError(f"{pipe['place']}: {name} is {number!r}. Give {wanted}.")


def _check_defaults(defaults: Mapping[str, float]) -> None:
    known = {name: field for name, field in PIPE_FIELDS.items() if field.unit is not None}
    for name, number in defaults.items():
        if name not in known:
            raise InputError(
                f"pipe_defaults: '{name}' is not an option. {suggestion(str(name), known)}"
            )
        if isinstance(number, str) or (isinstance(number, Real) and number > known[name].largest):
            raise InputError(
                f"pipe_defaults: {name} is {number!r}, which is not plausible. Give a number in "
                "SI units, and so no millimetres."
            )


def _completed(row: Row, defaults: Mapping[str, float]) -> Row:
    """A pipe's own insulation counts before a default loss coefficient, which would hide it."""
    pipe = {**defaults, **row}
    if row.get("insulation_thickness") and "loss_coefficient" not in row:
        pipe.pop("loss_coefficient", None)
    return pipe


def _warn_of_losses(rows: list[Row], pipes: list[Row]) -> None:
    doubtful = defaultdict(list)
    for row, pipe in zip(rows, pipes, strict=True):
        if pipe["length"] and (doubt := _doubt(row, pipe)):
            doubtful[doubt].append(repr(pipe.get("name", f"{pipe['from']}-{pipe['to']}")))
    for doubt, names in doubtful.items():
        warnings.warn(f"The pipes {some_of(names)} {doubt}.", stacklevel=2)


def _doubt(row: Row, pipe: Row) -> str | None:
    """Why the pipe's heat loss may not be the one that was meant, with the remedy."""
    if "loss_coefficient" in pipe:
        # A default is for the pipes that need it, so only one from the same source is a rival.
        is_rival = ("insulation_thickness" in row) == ("loss_coefficient" in row)
        if pipe.get("insulation_thickness") and is_rival:
            return "have a loss_coefficient, so their insulation is not used. Leave one out"
        if row.get("casing_thickness") or row.get("burial_depth"):
            return (
                "have a loss_coefficient, which is the whole of their loss, so their casing and "
                "burial_depth are not used. Leave one out"
            )
    elif not any(map(pipe.get, ("insulation_thickness", "wall_thickness", *LAYING))):
        return (
            "lose no heat. Give them an insulation_thickness or a loss_coefficient, in the table "
            "or in pipe_defaults. If they are meant to lose none, give a loss_coefficient of 0"
        )
    elif "insulation_thickness" not in pipe:
        return (
            f"have {'a wall but ' * ('wall_thickness' in pipe)}no insulation, and lose very much "
            "heat. Give them an insulation_thickness, which is 0 for a bare pipe"
        )
    elif "wall_conductivity" in pipe and "wall_thickness" not in pipe:
        return "have no wall_thickness, so their wall_conductivity is not used. Give both, or none"
    elif "soil_conductivity" in pipe and not (pipe.get("in_air") or "burial_depth" in pipe):
        return "have no burial_depth, so their soil_conductivity is not used. Give both, or none"
    return None


def cell_count(length: float, cell_length: float, most: int) -> int:
    # Clipped before it is rounded, as the quotient may be infinite.
    return math.ceil(max(1, min(length / cell_length - 1e-9, most)))
