"""What the systems and the plant of one case share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.cases.user_code import UserCode
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.systems.networks.tables import GridReader


@dataclass
class BuildContext:
    """What all systems of one case share, with each of their files read once.

    Attributes:
        folder, inputs: the case file's folder, and its table `[inputs]`.
        step, horizon: the seconds of a step, and the steps of a plan.
    """

    folder: Path
    inputs: Mapping[str, Any]
    step: float
    horizon: int
    read_grid: GridReader = field(default_factory=GridReader)
    _code: dict[str, UserCode] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return self.step * self.horizon

    def code(self, file: str) -> UserCode:
        if file not in self._code:
            self._code[file] = UserCode(located(self.folder, file))
        return self._code[file]
