"""How a plan is computed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_kelvins,
    require_non_negative,
    require_positive,
    require_substeps,
)
from thermohydraulic_mpc.errors import InputError, suggestion

METHODS = ("decomposition", "subgradient", "monolithic", "thermostat")
LIMITS = ("soft", "hard")
COMMANDS = ("controls", "set_points")


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `Controller` and `solve`.

    Attributes:
        method: "decomposition", "subgradient" (the paper's), "monolithic" (Ipopt on the whole), or
            "thermostat" (conventional control, which does not optimise).
        solver: for nonlinear problems: "auto", "embedded", or the name of a Pyomo solver.
        limits: "soft" accepts the least violation where the limits cannot be kept; "hard" does not.
        time_limit: seconds for one plan, after which the best one so far is taken.
        tolerance: the relative change in cost at which a decomposition stops.
        max_iterations: the most master steps in one descent, or Ipopt iterations for "monolithic".
        restarts: how often a first plan is perturbed in search of a better local optimum; by
            default the larger the model, the fewer. With 0, later plans are not restarted either.
        scout: whether "monolithic" takes Ipopt's starting point from the decomposition.
        violation_penalty: what one kelvin in one volume for one step weighs, in typical step costs.
            By default 10,000, and 30 with `sensors`.
        beyond_horizon: whether a controller plans on past its horizon, in coarse steps at what
            is forecast there, or else at the forecast's means. This values stored heat, and guards
            the limits there.
        margin: K by which plans stay inside the temperature limits.
        pressure_margin: Pa by which they stay inside the limits of pressures.
        sensors: the temperatures, flows, powers and pressures that are measured, from which a
            Kalman filter estimates the states. By default each is measured and taken as it is.
        sensor_noise: the standard deviation that the filter assumes of a temperature, in K.
        set_point: the thermostat's, in K. By default the lowest that keeps the limits.
        hysteresis: K. The width of the band around it in which the thermostat leaves a generator
            with a `min_heat` on, or off.
        substeps: model steps in one control step, at each of which the limits are kept: a count,
            or "auto" to choose them from an error estimate, finer near the present.
        send: what a plan's `commands` hold: "controls", or "set_points" for the plant's own loops.
        change_cost: EUR that a plan counts for changing a control across its whole range, and in
            proportion for less: one for all controls, or for some by name. It is never billed.
    """

    method: str = "decomposition"
    solver: str = "auto"
    limits: str = "soft"
    time_limit: float | None = None
    tolerance: float = 2e-4
    max_iterations: int | None = None
    restarts: int | None = None
    scout: bool = True
    violation_penalty: float | None = None
    beyond_horizon: bool = False
    margin: float = 0.0
    sensors: Sequence[str] = ()
    sensor_noise: float = 0.1
    set_point: float | None = None
    substeps: int | str = 1
    send: str = "controls"
    pressure_margin: float = 0.0
    hysteresis: float = 2.0
    change_cost: float | Mapping[str, float] = 0.0

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("limits", LIMITS), ("send", COMMANDS)):
            given = getattr(self, name)
            if given not in choices:
                raise InputError(f"{name}: '{given}' is unknown. {suggestion(str(given), choices)}")
        require_positive(
            self,
            time_limit=self.time_limit,
            tolerance=self.tolerance,
            violation_penalty=self.violation_penalty,
            sensor_noise=self.sensor_noise,
        )
        require_substeps(self, self.substeps)
        require_kelvins(self, set_point=self.set_point)
        require_non_negative(self, margin=self.margin, pressure_margin=self.pressure_margin)
        require_non_negative(self, hysteresis=self.hysteresis)
        costs = self.change_cost
        for cost in costs.values() if isinstance(costs, Mapping) else [costs]:
            require_non_negative(self, change_cost=cost)
        if isinstance(self.sensors, str):
            raise InputError(f"sensors is '{self.sensors}'. Give a list of names.")
        if self.max_iterations is not None:
            require_count(self, max_iterations=self.max_iterations)
        if self.restarts:
            require_count(self, restarts=self.restarts)

    @property
    def penalty(self) -> float:
        """The `violation_penalty` in force, with its default applied."""
        # A violation in an estimate may be noise, and is not worth any price to avoid.
        return self.violation_penalty or (30.0 if self.sensors else 1e4)

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Settings":
        """Settings from a dictionary of `keywords`. An unknown one raises InputError."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            raise InputError(f"'{name}' is not a setting. {suggestion(name, known)}")
        return cls(**keywords)
