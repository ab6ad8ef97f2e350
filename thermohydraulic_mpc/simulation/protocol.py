"""What a closed loop asks of a plant."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import pandas as pd


@runtime_checkable
class AnyPlant(Protocol):
    """What `closed_loop` asks of a plant, which may be any simulator or a real system.

    Any object with these two attributes and this method will do, and it need not inherit from this
    class. Its names are those of the controller's model, and its units are SI.

    It reports at least the controller's `sensors`. Limits are judged on those limited quantities
    that it reports. It may also report the totals `cost_rate` in the currency for each second,
    `electric_power` and `unmet_heat` in W, and `stored_heat` in J.

    Attributes:
        step_length: The length of a step, in s.
        measurement: The quantities at the present time, by name.
    """

    step_length: float
    measurement: Mapping[str, float] | pd.Series

    def step(
        self, controls: Mapping[str, float], inputs: Mapping[str, float]
    ) -> Mapping[str, float] | pd.Series | pd.DataFrame:
        """Hold the controls and inputs for one step.

        Args:
            controls: The controller's commands by name.
            inputs: The means of the inputs over this step, by name.

        Returns:
            The quantities at the end of the step, by name. A plant that takes shorter steps of its
            own may return a DataFrame with a row for each, indexed by the seconds from the start of
            the step to that row's end.
        """
