"""What a file's publisher means and the file does not say."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

#: What a row's time is to its value: the start or end of its interval, or the instant of a reading.
TimeMarks = Literal["start", "end", "instant"]


@dataclass
class Conventions:
    """Columns are given by their positions.

    Attributes:
        usual: the columns that are meant if none is named.
        ignored: those that hold neither times nor values.
        time_marks: for each column that has its own.
        delays: seconds by which a column's readings follow the row's time.
        label: the column that tells series under each other apart.
        durations: the column of the seconds for which each row holds.
        is_typical: the year stands for any, whatever its dates.
    """

    zone: tzinfo | None = None
    day_first: bool | None = None
    usual: list[int] = field(default_factory=list)
    ignored: list[int] = field(default_factory=list)
    time_marks: dict[int, TimeMarks] = field(default_factory=dict)
    delays: dict[int, int] = field(default_factory=dict)
    label: int | None = None
    durations: int | None = None
    is_typical: bool = False
