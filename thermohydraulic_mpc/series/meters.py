"""Telling a meter's running total from the energy of each interval, and turning it into a rate."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError

Floats = NDArray[np.float64]
_NAMES_A_TOTAL = re.compile(
    r"cumul|kumul|acumul|running.?total|counter|totali[sz]er|meter.?(stand|stilling)|"
    r"z(ä|ae?)hlerstand|ställning|m(å|aa?)lerstand",
    re.IGNORECASE,
)
_MAY_NAME_A_TOTAL = re.compile(r"reading|register|(?<![a-z])index|relevé|lectura|stand\b", re.I)
_NAMES_AN_INTERVAL = re.compile(r"interval|hourly|daily|delta|per.(hour|day)|stündlich", re.I)
#: So many rises, with hardly a fall, are no load's curve.
SURE_RISES = 20
#: The most readings in a row that may be false before the meter returns to its total.
LONGEST_SLIP = 1000
#: Intervals to either side that show what is usual at a place.
NEARBY = 5


@dataclass
class Count:
    """What a meter counted.

    Attributes:
        kept: the readings that are believed.
        rates: the amount for each second, from each kept reading to the next.
        events: the readings that were mended, by what had happened to the meter.
    """

    kept: NDArray[np.intp]
    rates: Floats
    events: dict[str, list[np.intp]] = field(default_factory=dict)


def is_meter(name: str, amounts: Floats) -> bool:
    """Whether amounts, in the order of time, are a running total. Raises if they may be either."""
    # A logger may write zero for a reading that it missed.
    readings = amounts[amounts != 0]
    changes = np.diff(readings)
    rises, falls = int(np.sum(changes > 0)), int(np.sum(changes < 0))
    if _NAMES_A_TOTAL.search(name):
        verdict = True if 2 * falls <= rises else None
    elif rises == 0 or falls > 0.45 * len(changes):
        verdict = False
    else:
        verdict = _judged_by_shape(name, readings[_without_slips(readings)], rises, falls)
        if verdict and np.sum(amounts == 0) > max(3, len(amounts) / 10):
            # A load that is often off may well rise whenever it is on.
            verdict = None
        elif not verdict and amounts[0] == 0 and len(amounts) > 3 and all(np.diff(amounts) > 0):
            # However short, this is how a new meter begins.
            verdict = None
    if verdict is None:
        raise InputError(
            f"'{name}' may be a meter's running total, or the energy of each interval. Add meter, "
            "as true or false (on the command line, --meter or --no-meter)."
        )
    return verdict


def _judged_by_shape(name: str, readings: Floats, rises: int, falls: int) -> bool | None:
    """`readings` are without their slips, which `rises` and `falls` still count."""
    changes = np.diff(readings)
    if not np.any(changes > 0):
        return False
    usual_rise = np.median(changes[changes > 0])
    # A fall from very far up to nearly nothing is a meter's, and does not count against one.
    restarts = int(np.sum((changes < -30 * usual_rise) & (readings[1:] <= 3 * usual_rise)))
    jumps, falls = np.flatnonzero(changes < 0), falls - restarts
    if len(jumps) - restarts > max(1, rises / 8):
        return False
    # A meter stands far above one interval's rise, at least until it restarts.
    height = (readings.max() if restarts else np.median(readings)) / usual_rise
    is_high, is_very_high = height >= 30, height >= 1000
    # It starts anew near zero, or far from where it was, and a load comes back to its old levels.
    next_rises = np.append(changes, 0)[jumps + 1]
    setbacks = np.sum(readings[jumps + 1] > 3 * np.maximum(usual_rise, next_rises))
    if 2 * setbacks > len(jumps) and np.ptp(readings) < 0.75 * changes[changes > 0].sum():
        return False if setbacks > 1 or rises < SURE_RISES else None
    if falls > rises / 3:
        return None if not len(jumps) and (rises >= SURE_RISES or is_very_high) else False
    if _NAMES_AN_INTERVAL.search(name):
        return None if rises >= SURE_RISES else False
    if falls > max(2, rises / 8) and not (is_very_high or restarts):
        return None if rises >= SURE_RISES or is_high else False
    if rises >= SURE_RISES or _MAY_NAME_A_TOTAL.search(name):
        return True
    if (rises >= SURE_RISES / 2 and is_high) or (rises >= 3 and is_very_high):
        return True
    return False if not is_high and (rises <= 5 or falls) else None


def counted(seconds: NDArray[np.int64], totals: Floats) -> Count:
    """The rates between two or more readings, whose times ascend."""
    is_believed = _without_slips(totals)
    kept = np.flatnonzero(is_believed)
    events = {"slips": list(np.flatnonzero(~is_believed))}
    is_stale = _stale(seconds[kept], totals[kept])
    events["repeats a reading and then catches up"] = list(kept[is_stale])
    kept = kept[~is_stale]
    readings, spans = totals[kept], np.diff(seconds[kept])
    rates = np.diff(readings) / spans
    is_jump = (rates < 0) | _leaps(rates)
    sound = np.flatnonzero(~is_jump)
    if not len(sound):
        raise InputError("its readings never rise. Check that it is a meter's running total.")
    jumps = np.flatnonzero(is_jump)
    for jump, usual in zip(jumps, np.interp(jumps, sound, rates[sound]), strict=True):
        at = int(np.searchsorted(sound, jump))
        highest = 3 * rates[sound[max(at - NEARBY, 0) : at + NEARBY]].max()
        before, after = readings[jump : jump + 2]
        over_the_top = (10 ** np.ceil(np.log10(max(before, 1))) - before + after) / spans[jump]
        if after < before and usual / 3 <= over_the_top <= highest:
            event, rates[jump] = "rolls over", over_the_top
        else:
            # What it counted before a reset is lost, unless the new total fills the interval.
            anew = after / spans[jump]
            event, rates[jump] = "is reset", anew if 0.75 * usual <= anew <= highest else usual
        events.setdefault(event, []).append(kept[jump + 1])
    return Count(kept, rates, {event: rows for event, rows in events.items() if rows})


def _without_slips(totals: Floats) -> NDArray[np.bool_]:
    """False for the readings that leave the running total, up or down, and then jump back to it."""
    is_believed, changes = np.ones(len(totals), bool), np.diff(totals)
    usual_rise = np.median(changes[changes > 0]) if np.any(changes > 0) else 0.0
    settled = 0
    for last in np.flatnonzero(changes < 0).tolist():
        if last < settled:
            continue
        # The fall is from `last` to the next. Either the readings after it are low until `back`,
        # or those before it are high since `away`.
        later = totals[last + 1 : last + 2 + LONGEST_SLIP] >= totals[last]
        earlier = totals[max(settled, last - LONGEST_SLIP) : last + 1][::-1] <= totals[last + 1]
        back, away = last + 1 + int(later.argmax()), last - int(earlier.argmax())
        jump_back = jump_away = 0.0
        if later.any():
            jump_back = totals[back] - totals[last + 1 : back].max()
        if earlier.any() and changes[away] > 1.5 * usual_rise:
            jump_away = totals[away + 1 : last + 1].min() - totals[away]
        if max(jump_back, jump_away) < -changes[last]:
            continue
        if jump_back >= jump_away:
            is_believed[last + 1 : back], settled = False, back
        else:
            is_believed[away + 1 : last + 1], settled = False, last + 1
    return is_believed


def _stale(seconds: NDArray[np.int64], totals: Floats) -> NDArray[np.bool_]:
    """Repeated readings, if the rise after them makes up for all their time. Others are a rest."""
    is_stale, changes = np.zeros(len(totals), bool), np.diff(totals)
    rates = changes / np.diff(seconds)
    moves = np.flatnonzero(changes != 0)
    for position in np.flatnonzero(np.diff(moves) > 1):
        before, rise = moves[position : position + 2]
        beside = max(rates[before], rates[min(rise + 1, len(rates) - 1)] * (rise + 1 < len(rates)))
        spread = changes[rise] / (seconds[rise + 1] - seconds[before + 1])
        if 0 < 0.75 * beside <= spread <= 3 * beside:
            is_stale[before + 2 : rise + 1] = True
    return is_stale


def _leaps(rates: Floats) -> NDArray[np.bool_]:
    """Rises that no load explains, as when another meter takes over with its own total."""
    rising = pd.Series(rates[rates > 0])
    if len(rising) < 2 * NEARBY:
        return np.zeros(len(rates), bool)
    return np.asarray(rates > 50 * rising.quantile(0.9, interpolation="lower"))
