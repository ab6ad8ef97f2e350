"""What the length of its steps has done to a fit, as the same log in more substeps shows."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.errors import InputError, SolveError
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun
from thermohydraulic_mpc.simulation.fitting.log import Log
from thermohydraulic_mpc.simulation.fitting.readings import Readings
from thermohydraulic_mpc.simulation.fitting.search import Search
from thermohydraulic_mpc.simulation.fitting.timeline import Timeline
from thermohydraulic_mpc.simulation.fitting.unrolled import Unrolled

# The substeps are at least so many, and this multiple of the fit's own.
FEWEST, MULTIPLE = 4, 2
# They matter if they move a sensor's simulation by this share of its noise.
NOTICEABLE = 0.3


class FinerSteps:
    """Beside the search's optimum at this point."""

    def __init__(self, log: Log, run: FreeRun, search: Search, point: Vector) -> None:
        own = run.timeline
        substeps = max(FEWEST, MULTIPLE * own.substeps)
        timeline = Timeline(log, substeps, own.weights.shape[1], own.fitted // own.substeps)
        self._log, self._run, self._search, self._point = log, run.along(timeline), search, point

    def matter(self) -> bool:
        search, readings = self._search, self._search.readings
        try:
            at_nodes = self._run.sensed_at_nodes(*search.unpack(self._point))
        except SolveError:
            return True
        places = self._run.timeline.place(readings.times)
        finer = places.interpolation(readings.sensor, *at_nodes.shape) @ at_nodes.ravel()
        changes = finer - readings.values - search.residuals(self._point)
        moved = readings.rmse(changes / search.levels[readings.sensor], search.is_used)
        return max(moved.values()) > NOTICEABLE

    def errors(self) -> Vector:
        """Each parameter less its value when it is fitted again, or NaN if that cannot be done."""
        search, run = self._search, self._run
        readings = Readings(self._log, run.timeline, run.sensed >= 0)
        try:
            again = Search(Unrolled(run, readings), readings, search.parameters, search.states)
            found = again.refine(self._point).point
        except (InputError, SolveError):
            return np.full(search.count, np.nan)
        own, finer = (search.coordinates.theta(p[: search.count]) for p in (self._point, found))
        return own - finer
