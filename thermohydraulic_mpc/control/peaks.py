"""What a controller knows of each meter's peak in the billing period, and of the date."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from thermohydraulic_mpc.components.tariff import Peak, Tariff, posix_seconds
from thermohydraulic_mpc.dynamics.signals import Signals, as_numbers
from thermohydraulic_mpc.errors import within
from thermohydraulic_mpc.simulation.billing import Peaks, name_in

# In W. No connection carries more, so such a reading is a fault.
LARGEST_PEAK = 1e12


class PeakKeeper:
    """A peak is measured if the measurement has it, and is otherwise what was planned."""

    def __init__(self, signals: Signals, step: float) -> None:
        self.tariffs: dict[str, Tariff] = {n: m.tariff for n, m in signals.tariffed.items()}
        self._step = step

    def now(
        self, last: Peaks, measurement: Any, time: datetime | str | None
    ) -> tuple[Peaks, list[str]]:
        """The peaks before a step, and what was wrong with their readings."""
        with within("time"):
            stated = None if time is None else posix_seconds(time)
        peaks, faults = {}, []
        for meter, tariff in self.tariffs.items():
            peak, name = last.get(meter, tariff.first_peak), name_in(meter, "peak")
            peak = peak if stated is None else peak._replace(time=stated)
            if hasattr(measurement, "keys") and name in measurement:
                watts = float(as_numbers([measurement[name]])[0])
                if 0 <= watts < LARGEST_PEAK:
                    # It tells of the step that has ended, which may have ended its period too.
                    period = tariff.period_at(peak.time - self._step * (meter in last))
                    peak = Peak(watts, period, peak.time)
                else:
                    faults.append(f"{name} had no plausible reading")
            peaks[meter] = peak
        return peaks, faults

    def after(self, peaks: Peaks, net_powers: Mapping[str, float]) -> Peaks:
        """Those after a step. A meter whose power is not known keeps its peak."""
        return {
            meter: tariff.after(
                peaks[meter], float(np.nan_to_num(net_powers.get(meter, 0.0))), self._step
            )
            for meter, tariff in self.tariffs.items()
        }
