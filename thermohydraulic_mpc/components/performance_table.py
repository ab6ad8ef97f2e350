"""A heat pump's or chiller's data sheet, as smooth surfaces of its capacity and its COP."""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pyomo.core import exp, sqrt
from scipy.constants import zero_Celsius

from thermohydraulic_mpc.components.base.arguments import require_kelvins, require_non_negative
from thermohydraulic_mpc.components.base.ramps import ramp
from thermohydraulic_mpc.components.performance_surface import Surface, Trend, fitted
from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.series.data_sheets.points import Source, name_of, read_points

# Of the heat that the evaporator takes up for each watt, in both temperatures. It is the rule of
# thumb that a kelvin of lift costs 2.5 % of a COP of 3.5.
EFFICIENCY_TREND = Trend(usual=0.035, easier=0.025, least=0.002)
# Of the capacity, which follows the vapour's density at the evaporator more than the condenser.
CAPACITY_TRENDS = Trend(0.025, 0.0, None), Trend(0.01, 0.0, None)
# Source and outlet at which EN 14511 rates a machine on air: for heating, and for cooling.
RATING_POINTS = {False: (280.15, 308.15), True: (308.15, 280.15)}
# The higher this is, the later Carnot's COP is felt: at 70 % of it, by 0.02 %.
CARNOT_SHARPNESS = 16
# The COP is rounded off within this distance from one.
NEAR_ONE = 0.05
# A point whose COP the surface misses by more than this share is worth a warning.
MISFIT = 0.1


class PerformanceTable:
    """The data sheet of a heat pump or chiller, as smooth surfaces of its capacity and its COP.

    The sheet gives two of heat, electric power and COP at full load, over the temperatures of
    source and outlet. Beyond its points, the surfaces follow the trend of usual machines.

    Args:
        file: A CSV or XLSX file, or a DataFrame.
        cooling: Whether the table is a chiller's. Its source is then what takes the rejected heat.
        sheet: The sheet to read, in a workbook in which several hold a table.
        columns: The headers that are not recognised, like `{"heat": "Qh [kW]"}`. The keys are
            `source_temperature`, `outlet_temperature`, `heat`, `electric_power` and `cop`.
        decimal: The decimal mark, `"."` or `","`, where the numbers leave it open.
        spread: The difference in K from inlet to outlet, for a table that states the water's inlet
            temperature.
        rated_source_temperature: The source temperature in K at which the machine's size is stated.
            By default it is 7 °C, or 35 °C for a chiller, or the nearest within the table.
        rated_outlet_temperature: The outlet temperature in K at which that size is stated. By
            default it is 35 °C, or 7 °C for a chiller, or the nearest within the table.

    Attributes:
        points: The points as they were read, in a DataFrame in SI units.
        rated_heat: The capacity at the rated temperatures, in W.
        peak_heat: A heat in W that the capacity passes at no temperatures.

    Raises:
        InputError: If the table cannot be read, or states a COP above Carnot's.
    """

    def __init__(
        self,
        file: Source,
        *,
        cooling: bool = False,
        sheet: str | None = None,
        columns: Mapping[str, str] | None = None,
        decimal: str | None = None,
        spread: float | None = None,
        rated_source_temperature: float | None = None,
        rated_outlet_temperature: float | None = None,
    ) -> None:
        if not isinstance(file, str | PathLike | pd.DataFrame):
            raise InputError(f"performance_table is {file!r:.80}. Give a file or a DataFrame.")
        if not isinstance(columns, Mapping | None):
            raise InputError(f"columns is {columns!r}. Write it like {{'heat': 'Qh [kW]'}}.")
        require_non_negative(self, spread=spread)
        require_kelvins(
            self,
            rated_source_temperature=rated_source_temperature,
            rated_outlet_temperature=rated_outlet_temperature,
        )
        self.cooling = cooling
        self.points = points = read_points(
            file,
            cooling=cooling,
            sheet=sheet,
            columns=columns or {},
            decimal=decimal,
            spread=spread,
        )
        source, outlet, heat, _, cop = points.to_numpy().T
        sides = self._cold_and_hot(source, outlet)
        taken_up = cop if cooling else np.maximum(cop - 1, NEAR_ONE)
        self._efficiency = fitted(*sides, taken_up, (EFFICIENCY_TREND, EFFICIENCY_TREND))
        self._capacity = fitted(*sides, heat, CAPACITY_TRENDS)
        usual = RATING_POINTS[bool(cooling)]
        self.rated_heat = float(
            self.capacity(
                rated_source_temperature or np.clip(usual[0], source.min(), source.max()),
                rated_outlet_temperature or np.clip(usual[1], outlet.min(), outlet.max()),
            )
        )
        self.peak_heat = float(np.exp(self._capacity.logarithms.max()))
        self._warn_of_misfit(name_of(file))

    def capacity(self, source: Any, outlet: Any) -> Any:
        """Give the most heat that the machine can deliver at these temperatures.

        Args:
            source: The source temperature in K, as a number, an array or a Pyomo expression.
            outlet: The outlet temperature in K, likewise.

        Returns:
            The heat in W, or for a chiller the cooling.
        """
        return self._value(self._capacity, source, outlet)

    def cop(self, source: Any, outlet: Any, factor: Any = 1.0) -> Any:
        """Give the coefficient of performance at these temperatures.

        Args:
            source: The source temperature in K, as a number, an array or a Pyomo expression.
            outlet: The outlet temperature in K, likewise.
            factor: A factor on the table's COP.

        Returns:
            The heat divided by the electric power. It stays below Carnot's COP with any factor, and
            a heat pump's is at least 1.
        """
        taken_up = self._value(self._efficiency, source, outlet)
        cop = factor * (taken_up if self.cooling else 1 + taken_up)
        cold, hot = self._cold_and_hot(source, outlet)
        # Both are a little above the true ones, and positive wherever Newton's method may go.
        lift = (hot - cold + ((hot - cold) ** 2 + 1) ** 0.5) / 2
        share_of_carnot = cop * lift / (outlet**2 + 1e-6) ** 0.5
        cop = cop * (1 + share_of_carnot**CARNOT_SHARPNESS) ** (-1 / CARNOT_SHARPNESS)
        return cop if self.cooling else 1 + ramp(cop - 1, NEAR_ONE)

    def _cold_and_hot(self, source: Any, outlet: Any) -> tuple[Any, Any]:
        return (outlet, source) if self.cooling else (source, outlet)

    def _value(self, surface: Surface, source: Any, outlet: Any) -> Any:
        sides = self._cold_and_hot(source, outlet)
        if any(hasattr(side, "is_expression_type") for side in sides):
            return exp(surface.logarithm(*sides, sqrt))
        return np.exp(surface.logarithm(*sides))

    def _warn_of_misfit(self, place: str) -> None:
        source, outlet, _, _, cop = self.points.to_numpy().T
        found = self.cop(source, outlet)
        worst = np.abs(found / cop - 1).argmax()
        if abs(found[worst] / cop[worst] - 1) > MISFIT:
            warnings.warn(
                f"{place}: the COP at {source[worst] - zero_Celsius:g} °C and "
                f"{outlet[worst] - zero_Celsius:g} °C is {cop[worst]:.3g}, and is taken as "
                f"{found[worst]:.3g}, since it must fall smoothly as the lift grows. Check this "
                "point and its neighbours.",
                stacklevel=3,
            )


TableLike: TypeAlias = PerformanceTable | Source | Mapping[str, Any]
_OPTIONS = ("file", *(PerformanceTable.__init__.__kwdefaults__ or ()))


def as_table(given: TableLike, cooling: bool = False) -> PerformanceTable:
    """From a file, a DataFrame, or a dictionary of PerformanceTable's arguments."""
    if isinstance(given, Mapping):
        for name in given.keys() - set(_OPTIONS):
            remedy = suggestion(str(name), _OPTIONS)
            raise InputError(f"performance_table: '{name}' is not an option. {remedy}")
        if "file" not in given:
            raise InputError("performance_table: file is missing. Add it.")
        given = PerformanceTable(**{"cooling": cooling, **given})
    elif not isinstance(given, PerformanceTable):
        given = PerformanceTable(given, cooling=cooling)
    if given.cooling != cooling:
        raise InputError(
            f"performance_table is for {'cooling' if given.cooling else 'heating'}, and the "
            f"machine is not. Read its own table with cooling={cooling}."
        )
    return given
