"""A Kalman filter, derived from the model's own implicit step."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.junction import Junction
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.control.estimation.observer import MOST_PAST_STATES, Estimate, Observer
from thermohydraulic_mpc.control.estimation.sensors import Sensors
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.problem import Situation
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal, Signals, look_up
from thermohydraulic_mpc.errors import InputError, SolveError
from thermohydraulic_mpc.numerics import square_root
from thermohydraulic_mpc.simulation.tangent import Changes, Tangent

HOUR = 3600.0
# Standard deviations at the start, and of what is added in an hour. An input that is a
# temperature is off by kelvins, and one that is a power by a share of its peak in the horizon. A
# drift is in K/h.
DISTURBANCES = {"K": (2.0, 0.4), "W": (0.0, 0.05), "drift": (0.005, 0.001)}
# That of the errors in like powers, such as two consumers' demands, which follow one weather.
CORRELATION = 0.5
STATE_NOISE = 0.02
# The share by which a step may miss the change that it predicts. It is larger in pipes and at their
# junctions, as cells smear a front, and a sensor there must not move the disturbances by that.
STEPPING_ERROR, CELL_ERROR = 0.1, 0.3
START_IN_COMMON, START_OF_EACH = 3.0, 0.5
# Keeps the variance of a disturbance that no sensor sees from growing for ever.
MEMORY = 1000 * HOUR
# A reading this many standard deviations from the prediction is taken for a fault. It still
# counts, as if it were that far, so that the filter recovers if it was the model that erred.
OUTLIER = 10.0
# The covariance's factor has about this many entries at most, and the least rank that is allowed.
MOST_ENTRIES, LEAST_RANK = 100_000, 30
# In K. What the sensors see, and what many volumes follow, is kept like a state this uncertain.
PRIORITY = 100.0


class Belief(NamedTuple):
    """The filter's state followed by the readings, and the factor of their covariance.

    Attributes:
        swept: for each reading, the range that its prediction passed through in the step.
        moved: the mean, if each column of the factor had happened with this weight.
    """

    mean: Vector
    factor: Vector
    swept: Vector
    moved: Callable[[Vector], Vector]


class KalmanFilter(Observer):
    """Estimates all states from a few sensors. With the flows known, the model is linear, and
    where it is not, the filter is the extended one.

    Its state holds the temperature of each volume, the one before if a step reaches back to it, and
    disturbances against steady offsets: an error in each input that is a temperature or a power,
    which carries over to volumes without a sensor, and a drift of each volume that has one.

    It is a reduced-rank square-root filter (Verlaan and Heemink). The covariance is L Lᵀ. Each step
    adds columns to L for the noise, carries them all through the tangent-linear model, and keeps
    the `rank` most important. If that is no less than the size of the state, it is the full filter.
    """

    def __init__(self, signals: Signals, grid: Grid, settings: Settings) -> None:
        super().__init__(signals, grid, settings)
        plant, states = self.plant, list(signals.states)
        sensors = signals.former_names.updated(settings.sensors)
        self.sensors = {name: look_up(name, signals.reported, "a quantity") for name in sensors}
        point = plant.equations.dynamics.point
        self._meters = Sensors(self.sensors, signals.states, point, settings.sensor_noise)
        self._are_temperatures = np.array([unit == "K" for unit in self._meters.units], bool)
        self._inputs = {
            name: signal
            for name, signal in signals.inputs.items()
            if signal.unit in DISTURBANCES and plant.equations.needed[plant.position(name)]
        }
        self._positions = [plant.position(name) for name in self._inputs]
        self._outputs = [list(signals.reported).index(name) for name in self.sensors]
        self._tangent = Tangent(plant, self._outputs, self._positions)
        self._drifting = [states.index(name) for name in self.sensors if name in signals.states]
        self.drifting = [states[i] for i in self._drifting]
        kinds = [signal.unit for signal in self._inputs.values()] + ["drift"] * len(self.drifting)
        self.disturbances = [*self._inputs, *(f"{states[i]} drift" for i in self._drifting)]
        self._start, self._growth = np.reshape([DISTURBANCES[k] for k in kinds], (-1, 2)).T
        self._families = _families([*self._inputs.values(), *[None] * len(self.drifting)])
        self._correlations = np.array([CORRELATION * (kind == "W") for kind in kinds])
        is_piped = list(map(_is_piped, signals.states.values()))
        self._missed = np.where(is_piped, CELL_ERROR, STEPPING_ERROR)
        #: How many states in time it holds. Substeps restart their formula, and need no older one.
        self._lags = 2 if plant.substeps == 1 else 1
        size = self._lags * len(states) + len(self.disturbances)
        self.rank = min(size, max(MOST_ENTRIES // max(size, 1), LEAST_RANK))
        #: For each sensor, the state that it is on under whatever name, or -1.
        self._sensed = self._sensed_states()
        sensed = np.unique(self._sensed[self._sensed >= 0])
        self._state_noise = square_root.in_groups(len(states), sensed, self.rank)

    def _sensed_states(self) -> Any:
        dynamics = self.plant.equations.dynamics
        state_in = {column: i for i, column in enumerate(dynamics.state_columns.tolist())}
        items = (sensor.at(dynamics.point) for sensor in self.sensors.values())
        return np.array([state_in.get(dynamics.reduction.column(v), -1) for v in items], np.intp)

    def update(self, last: Estimate | None, acted: Mapping[str, float], measured: Any) -> Estimate:
        values, faults = self._read(measured)
        count = len(self._signals.states)
        if last is None:
            mean, factor, swept, moved = self._prior(values)
        else:
            try:
                mean, factor, swept, moved = self._predict(last, acted)
            except (InputError, SolveError):
                faults.append("the model gave no prediction")
                return Estimate(last.past, faults, last.disturbances, last.factor)
        size = len(mean) - len(values)
        seen = np.flatnonzero(np.isfinite(values) & np.isfinite(mean[size:]))
        if len(seen):
            rows = size + seen
            noise = self._meters.deviations(values, mean[size:])
            # A sensor on a state has this error through that state.
            noise = np.hypot(noise, CELL_ERROR * swept * (self._sensed < 0))[seen]
            surprise = values[seen] - mean[rows]
            spread = np.hypot(np.linalg.norm(factor[rows], axis=1), noise)
            most = OUTLIER * spread + (np.inf if last is None else 0.0)
            names = list(self.sensors)
            faults += [
                f"'{names[i]}' is far from its prediction" for i in seen[abs(surprise) > most]
            ]
            gain, kept = square_root.corrected(factor, factor[rows] / noise[:, None])
            weights = gain @ (np.clip(surprise, -most, most) / noise)
            linear = mean + factor @ weights
            mean = moved(weights)
            # What the model's curvature has left of the surprise is small enough for the tangent.
            mean += factor @ (gain @ ((linear - mean)[rows] / noise))
            factor = kept
        held = list(mean[: self._lags * count].reshape(self._lags, count))
        past = [*held, *(last.past[self._lags - 1 :] if last else [])]
        disturbances = mean[self._lags * count : size]
        return Estimate(past[:MOST_PAST_STATES], faults, disturbances, self._kept(factor, size))

    def _kept(self, factor: Vector, size: int) -> Vector:
        """The factor for the next step, in the precision in which it is saved.

        By variance alone, dead ends that no sensor will ever see would take up the rank.
        """
        first = self._lags * len(self._signals.states)
        weights = PRIORITY * square_root.evening_weights(factor)
        if size > self.rank:
            weights[:first] = 1.0
            # A member of a large family matters to few volumes, and their rows speak for it.
            weights[first:size] /= np.maximum(self._families @ self._families.sum(axis=0), 1)
        else:
            factor, weights = factor[:size], weights[:size]
        kept = square_root.truncated(factor, weights, self.rank)[:size]
        return np.ascontiguousarray(kept, np.float32).astype(float)

    def _prior(self, values: Vector) -> Belief:
        """For a plant at rest near the mean of the readings, and as uneven as they are."""
        guess, others = self._first_guess(values), len(self._start)
        known = values[self._are_temperatures & np.isfinite(values)]
        of_each = max(START_OF_EACH, known.std() if len(known) else 0.0)
        common = np.full((len(guess), 1), START_IN_COMMON)
        factor = block_diag(
            np.hstack([common, of_each * self._state_noise]), self._together(self._start)
        )
        states = [*range(len(guess))] * self._lags
        rows = [*states, *range(len(guess), len(guess) + others), *self._sensed]
        mean = np.append(guess, np.zeros(others))[rows]
        # Only the model can tell what a sensor that is not on a state should read.
        mean[len(states) + others :][self._sensed < 0] = np.nan
        factor = factor[rows]
        return Belief(mean, factor, np.zeros(len(values)), lambda weights: mean + factor @ weights)

    def _predict(self, last: Estimate, acted: Mapping[str, float]) -> Belief:
        plant, count, split = self.plant, len(self._signals.states), len(self._inputs)
        others, set_points = plant.split(acted)
        told = plant.table(others, 1)[0]
        fading, older = np.exp(-self._step / MEMORY), self._lags - 1

        def start(past: list[Vector], disturbances: Vector, drift: Vector) -> Vector:
            plant.start_from(past)
            plant.drift = drift.copy()
            plant.drift[self._drifting] += disturbances[split:] / HOUR
            given = told.copy()
            given[self._positions] = _corrected(told[self._positions], disturbances[:split])
            return given

        past, disturbances, noise = self._directions(last.factor)
        drift = noise.copy()
        drift[self._drifting] += disturbances[split:] / HOUR
        given = start(last.past, last.disturbances, np.zeros(count))
        changes = Changes(past[::-1], disturbances[:split], drift)
        step = self._tangent.advance(given, set_points, changes)
        mean = np.concatenate(
            [plant.states, *last.past[:older], fading * last.disturbances, step.outputs[-1]]
        )
        carried = [step.state_changes, *past[:older], fading * disturbances, step.output_changes]
        stepping = self._stepping_error(plant.states - last.past[0], len(mean))
        factor = np.hstack([np.vstack(carried), stepping])

        def moved(weights: Vector) -> Vector:
            """The step is taken again. Along its tangent, a front would overshoot by kelvins."""
            before, after = np.split(weights, [noise.shape[1]])
            known = [*last.past, *[last.past[-1]] * (len(past) - len(last.past))]
            states = [state + moves @ before for state, moves in zip(known, past, strict=False)]
            errors = last.disturbances + disturbances @ before
            try:
                given = start([*states, *known[len(states) :]], errors, noise @ before)
                outputs = plant.advance(given, set_points=set_points)[self._outputs]
            except (InputError, SolveError):
                return np.asarray(mean + factor @ weights)
            found = [plant.states, *states[:older], fading * errors, outputs]
            return np.asarray(np.concatenate(found) + stepping @ after)

        return Belief(mean, factor, np.ptp(step.outputs, axis=0), moved)

    def _stepping_error(self, change: Vector, rows: int) -> Vector:
        """The factor of what a step may miss of this change, in the states and their sensors."""
        factor = np.zeros((rows, self._state_noise.shape[1]))
        factor[: len(change)] = (self._missed * change)[:, None] * self._state_noise
        on_states = np.flatnonzero(self._sensed >= 0)
        factor[rows - len(self._sensed) + on_states] = factor[self._sensed[on_states]]
        return factor

    def _directions(self, factor: Vector) -> tuple[list[Vector], Vector, Vector]:
        """The last factor's columns and those of a step's noise, as changes of three kinds.

        These are the past states, the latest first; the disturbances; and the states' rates.
        """
        count, hours = len(self._signals.states), self._step / HOUR
        growth = self._together(np.sqrt(hours) * self._growth * self._sizes())
        first, width = len(factor) - len(growth), factor.shape[1] + growth.shape[1]
        noise = self._state_noise * (STATE_NOISE * np.sqrt(hours) / self._step)
        widened = np.pad(factor, [(0, 0), (0, growth.shape[1] + noise.shape[1])])
        widened[first:, factor.shape[1] : width] = growth
        # A state that was saved with other substeps holds more or fewer past states.
        past = [widened[start : start + count] for start in range(0, first, max(count, 1))]
        return past or [widened[:0]], widened[first:], np.pad(noise, [(0, 0), (width, 0)])

    def _together(self, deviations: Vector) -> Vector:
        """The factor for disturbances of these sizes, correlated within a family of powers."""
        shared = self._families * self._correlations[:, None]
        unit = np.hstack([np.diag(np.sqrt(1 - shared.sum(axis=1))), np.sqrt(shared)])
        return np.asarray(deviations[:, None] * unit)

    def _sizes(self) -> Vector:
        """What each disturbance's standard deviation is a multiple of.

        What is forecast past the horizon does not count, as a saved state does not hold it.
        """
        read = self._grid.read_horizon
        sizes = [
            np.nan_to_num(np.abs(read(signal))).max() if signal.unit == "W" else 1.0
            for signal in self._inputs.values()
        ]
        return np.append(sizes, np.ones(len(self.drifting)))

    def situation(self, estimate: Estimate) -> Situation:
        errors, drifts = np.split(estimate.disturbances, [len(self._inputs)])
        inputs = {
            name: _corrected(self._grid.read(signal), error)
            for (name, signal), error in zip(self._inputs.items(), errors, strict=True)
        }
        return Situation(
            estimate.past, inputs, dict(zip(self.drifting, drifts / HOUR, strict=True))
        )


def _is_piped(state: Signal) -> bool:
    block = state.component.parent_block()
    return isinstance(block, Junction) or isinstance(block.parent_block(), Pipe)


def _families(inputs: list[Signal | None]) -> Vector:
    """A column for each input that several components of one kind have, with a one for each."""
    kinds = [s and (type(s.component.parent_block()), s.component.local_name) for s in inputs]
    shared = [kind for kind, count in Counter(kinds).items() if kind and count > 1]
    members = [[kind == family for family in shared] for kind in kinds]
    return np.array(members, float).reshape(len(inputs), len(shared))


def _corrected(values: Vector, errors: Any) -> Vector:
    """No error turns a demand into a supply."""
    return np.where(values >= 0, np.maximum(values + errors, 0.0), values + errors)
