"""What a closed loop asks of a plant."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import pandas as pd


@runtime_checkable
class AnyPlant(Protocol):
    """A simulator or a real system. Names are those of the controller's model, and units are SI.

    It reports at least the controller's `sensors`. Limits are judged on the limited quantities that
    it reports. It may also report these totals: `cost_rate` in the currency for each second,
    `electric_power` and `unmet_heat` in W, and `stored_heat` in J.

    Attributes:
        step_length: seconds.
        measurement: the quantities now.
    """

    step_length: float
    measurement: Mapping[str, float] | pd.Series

    def step(
        self, controls: Mapping[str, float], inputs: Mapping[str, float]
    ) -> Mapping[str, float] | pd.Series | pd.DataFrame:
        """Hold the controls and inputs for one step, and return the quantities at its end.

        A plant that takes shorter steps of its own may return a DataFrame with a row for each,
        indexed by the seconds from the start of the step to its end.
        """
