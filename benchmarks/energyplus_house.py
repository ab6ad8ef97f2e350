"""Fit a model to two weeks of an EnergyPlus house, and control the next two on real prices."""

import argparse
import hashlib
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import thermohydraulic_mpc as th
from benchmarks.curve_tuning import CurveSearch
from benchmarks.house_control import building, control, fit_to, take_log
from benchmarks.radiant_house import (
    HOUR,
    JOULES_PER_KWH,
    SENSORS,
    USUAL,
    ZERO,
    Curve,
    House,
    Trial,
    discomfort,
)
from benchmarks.tables import markdown

HOURS, HELD_OUT = 14 * 24, 3 * 24 * HOUR
STANDARD_TIME = "Etc/GMT-1"
PRICES = {
    2019: ("smard_de_2019.csv", {"column": "Deutschland", "timezone": "Europe/Berlin"}),
    2021: ("energy_charts_2021.csv", {"column": "Day Ahead"}),
}
# The first day of control. The controller's model and settings were chosen on the first of these,
# before any other had been run.
PERIODS = {
    "january-2021": "2021-01-18",
    "february-2021": "2021-02-08",
    "november-2021": "2021-11-15",
    "march-2019": "2019-03-04",
}
# A curve may have this many kelvin-hours, or this many times the controller's if that is more.
ALLOWANCE, ALLOWANCE_FACTOR = 2.0, 1.25
# Each kind of curve has the settings of the one before and its own, which start from these values.
CURVES = {
    "curve": {"level": 30.0, "slope": 0.4},
    "curve and thermostats": {"thermostats": 22.3},
    "and a night shift": {"night": 0.0},
    "and a room sensor": {"room_influence": 2.0},
}
MOST_RESTARTS, RESTART_GAIN = 2, 2e-3
FITTED, UNFITTED = "MPC, fitted", "MPC, not fitted"


@dataclass
class Period:
    """Two weeks to be controlled. `cache` is a folder that keeps the curves' runs."""

    data: Path
    start: pd.Timestamp
    surcharge: float
    cache: Path | None = None

    def __post_init__(self) -> None:
        file, options = PRICES[self.start.year]
        end = self.start + pd.Timedelta(hours=HOURS + 72)
        path = self.data / "prices" / file
        price = th.read_series(path, start=self.start, end=end, step=HOUR, **options)
        self.price = price.tz_convert(STANDARD_TIME) + self.surcharge / 3.6e9
        self._trials: dict[Curve, Trial] = {}
        self.usual = self.under(USUAL)

    def under(self, curve: Curve) -> Trial:
        if curve not in self._trials:
            name = hashlib.sha256(f"{self.start} {curve}".encode()).hexdigest()[:16]
            kept = self.cache and self.cache / f"{name}.npz"
            if kept and kept.is_file():
                with np.load(kept) as arrays:
                    self._trials[curve] = Trial(**{key: arrays[key][()] for key in arrays})
            else:
                with House(self.data, self.start) as house:
                    house.follow(curve, HOURS)
                    self._trials[curve] = house.finish(HOURS)
                if kept:
                    np.savez(kept, **asdict(self._trials[curve]))
        return self._trials[curve]

    def paid(self, joules: np.ndarray) -> float:
        return float(joules @ self.price.to_numpy()[:HOURS])

    def store(self, trial: Trial) -> float:
        """J that it leaves in the house, beyond what the usual control does."""
        return self.usual.heat_after - trial.heat_after

    def cost(self, trial: Trial) -> float:
        """With the store valued at what the usual control pays for heat."""
        usual = self.usual
        heat_price = self.paid(usual.electricity) / (usual.heat + usual.bathrooms).sum()
        return self.paid(trial.electricity) - heat_price * self.store(trial)


def tuned_curves(period: Period, allowance: float) -> dict[str, Curve]:
    def rank(curve: Curve) -> tuple[float, float]:
        trial = period.under(curve)
        return max(discomfort(trial.rooms, HOURS) - allowance, 0.0), period.cost(trial)

    found, names, last = {}, [], Curve(0.0, 0.0)
    for kind, own in CURVES.items():
        names = [*names, *own]
        search = CurveSearch(names, period.under, period.cost, allowance)
        last = search.best(replace(last, **own))
        # What a simpler curve can do, this one can too.
        found[kind] = min([*found.values(), last], key=rank)
        print(f"{kind}: {found[kind]}", file=sys.stderr)
    # The slopes of a search go stale, so the one that decides the result starts afresh.
    for _ in range(MOST_RESTARTS):
        before = found[kind]
        search = CurveSearch(names, period.under, period.cost, allowance)
        found[kind] = min(before, search.best(before), key=rank)
        gain = 1 - rank(found[kind])[1] / rank(before)[1]
        print(f"a restart gains {gain:.2%}", file=sys.stderr)
        if gain < RESTART_GAIN:
            break
    if not found[kind].room_influence:
        found["and a night shift"] = found[kind]
    return found


def fit_row(name: str, log: pd.DataFrame, fit: th.Fit) -> dict[str, str]:
    def span(errors) -> str:
        return "{:.2f} to {:.2f}".format(*np.quantile([errors[name] for name in SENSORS], [0, 1]))

    rooms = log[SENSORS].to_numpy()
    return {
        "Period": name,
        "Rooms in the log, °C": f"{rooms.min() - ZERO:.1f} to {rooms.max() - ZERO:.1f}",
        "Fitted days, K": span(fit.rmse),
        "Held out, K": span(fit.held_out_rmse),
        **{f"{hours} h ahead, K": span(fit.errors_ahead.loc[hours]) for hours in (1, 6, 24)},
    }


def trial_row(name: str, trial: Trial, period: Period, curve: Curve | None) -> dict[str, str]:
    return {
        "Control": name,
        "Paid, EUR": f"{period.paid(trial.electricity):.2f}",
        "For bathrooms, EUR": f"{period.paid(trial.bathrooms):.2f}",
        "Store, kWh": f"{period.store(trial) / JOULES_PER_KWH:z.0f}",
        "Cost, EUR": f"{period.cost(trial):.2f}",
        "Electricity, kWh": f"{trial.electricity.sum() / JOULES_PER_KWH:.0f}",
        "K h": f"{discomfort(trial.rooms, HOURS):.1f}",
        "Settings": ", ".join(f"{x:z.2f}" for x in asdict(curve).values()) if curve else "",
    }


def summary_row(name: str, trials: dict[str, Trial], period: Period) -> dict[str, str]:
    def cell(kind: str) -> str:
        return f"{period.cost(trials[kind]):.2f} ({discomfort(trials[kind].rooms, HOURS):.1f})"

    def saving(kind: str) -> str:
        return f"{100 * (1 - period.cost(trials[FITTED]) / period.cost(trials[kind])):.1f} %"

    plain, *_, best = CURVES
    price = 3.6e9 * period.price.iloc[:HOURS]
    return {
        "Period": name,
        "EUR/MWh": f"{price.mean():.0f} ± {price.std():.0f}",
        **{kind: cell(kind) for kind in (*CURVES, UNFITTED, FITTED)},
        "Saving on the plain curve": saving(plain),
        "On the best": saving(best),
    }


def compare(name: str, period: Period, allowance: float) -> tuple[dict[str, str], dict[str, str]]:
    """Prints the period's table, and returns its rows of the fits' table and of the summary."""
    data = period.data
    log = take_log(data, period.start - pd.Timedelta(hours=HOURS), HOURS)
    judged = fit_to(building().house, data, log, HELD_OUT)
    fitted, unfitted = building(), building()
    fit = fit_to(fitted.house, data, log, 0.0)
    if not (judged.converged and fit.converged):
        raise RuntimeError(f"A fit for {name} has not converged.")
    fit.apply()
    trials = {}
    for kind, m in ((FITTED, fitted), (UNFITTED, unfitted)):
        trials[kind], run = control(m.house, data, period.price, HOURS)
        print(f"{kind}: {run.steps['status'].value_counts().to_dict()}", file=sys.stderr)
    allowance = max(allowance, ALLOWANCE_FACTOR * discomfort(trials[FITTED].rooms, HOURS))
    curves = {"usual curve, not tuned": USUAL, **tuned_curves(period, allowance)}
    trials = {kind: period.under(curve) for kind, curve in curves.items()} | trials
    rows = [trial_row(kind, trial, period, curves.get(kind)) for kind, trial in trials.items()]
    print(f"{name}\n\n{markdown(rows)}\n", flush=True)
    return fit_row(name, log, judged), summary_row(name, trials, period)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.energyplus_house", description=__doc__
    )
    parser.add_argument("data", type=Path, help="holds the folders building, weather and prices")
    parser.add_argument("--only", choices=PERIODS, action="append")
    parser.add_argument("--allowance", type=float, default=ALLOWANCE, help="a curve's, in K h")
    parser.add_argument("--surcharge", type=float, default=0.0, help="in EUR/MWh")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the curves' runs")
    arguments = parser.parse_args()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in arguments.only or PERIODS:
        start = pd.Timestamp(PERIODS[name], tz=STANDARD_TIME)
        period = Period(arguments.data, start, arguments.surcharge, arguments.cache)
        rows.append(compare(name, period, arguments.allowance))
    print(*(markdown(list(table)) for table in zip(*rows, strict=True)), sep="\n\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
