"""From a file's time labels to a timeline: which way to read them, and what to say of it.

No label is ever made up that is not a true time in the labels' own calendar. Where that calendar is
not known, each row is one step, and later steps are counted from the last label.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from smcmc.checks import Array
from smcmc_data.reading import clocks, labels
from smcmc_data.reading.clocks import AGAIN, LabelError, Times
from smcmc_data.reading.labels import DAY
from smcmc_data.reading.spacing import (
    AS_THEY_STAND,
    SLACK,
    Evenness,
    Span,
    Timeline,
    in_order,
    spaced,
)

__all__ = ["Evenness", "LabelError", "Span", "Timeline", "in_file_order", "read_timeline"]

# After these a count may start again: of quarters, days, months, hours, weeks or minutes.
CYCLES = (4, 7, 12, 23, 24, 28, 29, 30, 31, 52, 53, 59, 365, 366)
NEARLY_COMPLETE, SPARSE = 1.1, 2  # steps for each row


def in_file_order(given: list[str], *notes: str) -> Timeline:
    return Timeline(given, list(range(len(given))), notes)


def _noting(timeline: Timeline, note: str) -> Timeline:
    return replace(timeline, notes=(*timeline.notes, note))


def _not_times(given: list[str]) -> Timeline:
    """They stay in the file's order, unless the numbers in them show that it is the wrong one."""

    def numbers(label: str) -> list[int]:
        months = [month[:3] for month in labels.MONTHS]
        found = re.findall(rf"\d+|\b(?:{'|'.join(months)})", label.lower())
        return [int(word) if word.isdigit() else months.index(word) for word in found]

    some = [numbers(label) for label in given[: clocks.SAMPLE]]
    falls = sum(b < a for a, b in pairwise(some))
    kept = f"labels such as {given[0]!r} are not times, so each row is one step, in order"
    if 2 * falls < len(some) or len(some) < 3:
        return in_file_order(given, f"{kept}; --time-format says how to read them")
    cause = f"the labels seem to run backwards, from {given[0]!r} to {given[-1]!r}"
    if re.search(r"(19|20)\d\d(?! ?b)|\d:\d\d|^[a-z]{3,9}$", given[0], re.IGNORECASE):
        raise LabelError(0, f"{cause}. Say how to read them with --time-format; or {AS_THEY_STAND}")
    return replace(in_file_order(given, f"{kept}, but {cause}"), evenness=Evenness.IRREGULAR)


def _mostly_times(times: Times, step: Span | None) -> Timeline:
    """A label such as 2020* among times is a step like the others, if none is absent."""
    given, read = times.given, np.flatnonzero(~times.unread)
    k, like = int(times.unread.argmax()), given[read[0]]
    cause = f"{given[k]!r} is not a time, as {like!r} and most other labels are"
    error = LabelError(k, f"{cause}. Correct it, or give --time-format; or {AS_THEY_STAND}")
    is_a_summary = times.unread[-1] and given[-1][0].isdigit() != like[0].isdigit()
    if is_a_summary or (np.diff(times.wall[read]) <= 0).any():
        raise error
    some = [given[k] for k in read]
    others = spaced(
        replace(times, given=some, wall=times.wall[read], zones=times.zones[read]), step
    )
    rows = read[-1] - read[0] + 1
    if abs(len(others) - rows) > SLACK * rows:
        raise error
    return in_file_order(given, f"{cause}, so each row is one step, in order")


def _carries(times: Times) -> bool:
    """Whether these numbers are dates in digits, such as 1952, 2001 for a new year by weeks."""
    numbers = times.wall[_order(times.wall)]
    decimals = next((k for k in range(4) if np.allclose(numbers.round(k), numbers, 0, 1e-6)), 0)
    whole = (numbers * 10**decimals).round()
    for base in (10, 100, 1000) if min(map(len, times.given)) >= 4 else ():
        head, tail = np.divmod(whole, base)
        turns = np.flatnonzero(np.diff(head))
        ends = np.isin(tail[turns], CYCLES) & (tail[turns + 1] <= 1) & (tail[turns] < base * 0.6)
        if ends.sum() > len(turns) / 2 and tail.max() in CYCLES:
            return True
    return False


def _laps(numbers: Array) -> Array:
    """1 for those that come after a fresh start, as in 51, 52, 2, 3 or the same backwards."""
    forward = 1 if np.sign(np.diff(numbers)).sum() >= 0 else -1
    rising = numbers[::forward]
    laps = np.cumsum(np.diff(rising, prepend=-np.inf) < 0)
    return laps[::forward] * (len(numbers) > 2 and laps[-1] == 1 and rising[-1] < rising[0])


def _order(numbers: Array) -> Array:
    return np.lexsort([numbers, _laps(numbers)])


def _counted_on(numbers: Array) -> Array | None:
    """If they start again after a cycle, the same with that cycle added."""
    laps = _laps(numbers)
    if not laps.any() or numbers.min() < 0:
        return None
    cycle = next((length for length in CYCLES[1:] if length >= numbers.max()), np.inf)
    cycle += numbers.min() == 0
    if cycle - np.ptp(numbers) > max(2, np.diff(np.sort(numbers)).max()):
        return None  # that would leave a larger hole than sorting does
    return numbers + cycle * laps


def _plain_numbers(times: Times, step: Span | None) -> Timeline:
    if (counted_on := _counted_on(times.wall)) is not None:
        found = replace(spaced(replace(times, wall=counted_on), None), step=None, label_at=None)
        otherwise = "--time-format numbers takes them as they are"
        return _noting(found, f"the labels start again, and are counted on; {otherwise}")
    if _carries(times):
        note = (
            f"labels such as {times.given[0]!r} look like dates in digits, so each row is one "
            "step; --time-format says how to read them"
        )
        return Timeline(times.given, np.argsort(_order(times.wall)).tolist(), (note,))
    return spaced(times, step)


def _possible(attempts: Mapping[str, Callable[[], Timeline]]) -> dict[str, Timeline]:
    """The timelines of those that succeed. If none does, the first one's error."""
    found, errors = {}, []
    for name, attempt in attempts.items():
        try:
            found[name] = attempt()
        except LabelError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _grave(timeline: Timeline, step: Span | None) -> tuple[bool, bool]:
    """What speaks against a way to read the labels, the worst first."""
    wrong_step = bool(step) and timeline.step != step
    return wrong_step, timeline.evenness is Evenness.IRREGULAR


def _day_or_month(ways: list[Times], step: Span | None) -> Timeline:
    """Dates that can be read either way round."""
    given = ways[0].given
    doubt = (
        f"the day and the month cannot be told apart in {given[-1]!r} and the other dates; give "
        "--dates dmy or --dates mdy"
    )
    try:
        found = _possible({times.name: partial(spaced, times, step) for times in ways})
    except LabelError as error:
        raise LabelError(error.index, f"{error}. That is as day/month/year, for {doubt}") from None
    faults = {
        name: (*_grave(t, step), len(t) > SPARSE * len(given), not in_order(t.ticks), t.evenness)
        for name, t in found.items()
    }
    (name, chosen), *rivals = ((n, found[n]) for n in found if faults[n] == min(faults.values()))
    if not rivals:
        note = f"the dates are read as {name}, which spaces them evenly; --dates changes that"
        return _noting(chosen, note)
    if rivals[0][1].ticks != chosen.ticks:
        raise LabelError(len(given) - 1, doubt)
    return replace(_noting(chosen, f"the steps are the same either way, but {doubt}"), doubt=doubt)


def _one_of(ways: list[Times], step: Span | None) -> Timeline:
    """The first way, unless only a later one leaves hardly a hole, or gives the model's step."""
    attempts = {times.name: partial(spaced, times, step) for times in ways}
    if attempts.keys() >= {labels.DAY_FIRST.name, labels.MONTH_FIRST.name}:
        del attempts[labels.MONTH_FIRST.name]
        attempts[labels.DAY_FIRST.name] = partial(_day_or_month, ways[:2], step)
    found, given = _possible(attempts), ways[0].given
    is_bare = not re.search("[a-z]", given[0], re.IGNORECASE)

    def faults(name: str) -> tuple[int, ...]:
        timeline = found[name]
        steps = len(timeline) / len(given) if is_bare else 1
        lesser = steps > NEARLY_COMPLETE, not in_order(timeline.ticks), timeline.evenness, steps > 1
        return steps > SPARSE and bool(step), *_grave(timeline, step), *lesser

    chosen = found[name := min(found, key=faults)]
    if any(faults(name)[:3]) and ways[0].name not in found:
        return attempts[ways[0].name]()  # for its error, since no other way is convincing
    rivals = [
        other
        for other, timeline in found.items()
        if (timeline.step, timeline.ticks) != (chosen.step, chosen.ticks)
        and (is_bare or len(timeline) < len(chosen))
        and len(timeline) <= SPARSE * len(given)
        and timeline.evenness is not Evenness.IRREGULAR
    ]
    if not rivals:
        return chosen
    flags = {labels.DAY_FIRST.name: "--dates dmy", labels.MONTH_FIRST.name: "--dates mdy"}
    settle = " or ".join(flags.get(other, f"--time-format {other}") for other in rivals)
    note = f"labels such as {given[-1]!r} are read as {name}, but can be read in another way"
    return _noting(chosen, f"{note}: give {settle} if that is meant")


def _dates_or_numbers(dates: list[Times], numbers: Times, step: Span | None) -> Timeline:
    """Digits that can be dates are, unless they make fewer even steps as plain numbers."""
    attempts = {
        "dates": partial(_one_of, dates, step),
        "numbers": partial(spaced, numbers, step),
    }
    found = _possible(attempts)
    dated, plain = found.get("dates"), found.get("numbers")
    if not plain or plain.evenness or _carries(numbers):
        return dated or attempts["dates"]()
    if not dated or dated.evenness is Evenness.IRREGULAR or len(plain) < len(dated):
        return plain
    if plain.step == step and plain.ticks == dated.ticks:  # the model was fitted to them as numbers
        return replace(dated, step=step, first=plain.first)
    return dated


def _guessed(ways: list[Times], given: list[str], step: Span | None) -> Timeline:
    whole = [times for times in ways if not times.unread.any()]
    numbers = [times for times in whole if times.name == labels.NUMBERS.name]
    dates = whole[: len(whole) - len(numbers)]
    if not whole:
        best = min(ways, key=lambda times: times.unread.sum(), default=None)
        few = best is None or (best.name == labels.NUMBERS.name and len(given) < 4)
        return _not_times(given) if few or best is None else _mostly_times(best, step)
    if not dates or (numbers and _carries(numbers[0]) and len(set(dates[0].wall)) < len(given)):
        return _plain_numbers(numbers[0], step)
    months = dates[0].wall
    short = all(map(labels.SHORT_MONTHS.match, given[:2]))
    if short and not in_order(months) and months[1] - months[0] == 12:  # Jan-30, Jan-31, Feb-01
        return in_file_order(given, "the labels start again, so each row is one step, in order")
    return _dates_or_numbers(dates, numbers[0], step) if numbers else _one_of(dates, step)


def _with_notes(timeline: Timeline, ways: list[Times]) -> Timeline:
    ticks = np.array(timeline.ticks)
    if (np.diff(ticks) < 0).any():
        timeline = _noting(timeline, "the rows were not in order of time, and are sorted")
    absent = np.flatnonzero(np.bincount(ticks) == 0)
    if not absent.size:
        return timeline
    every, step = timeline.labels(), timeline.step
    listed = ", ".join(every[tick] for tick in absent[:3]) + ", ..." * (len(absent) > 3)
    length = f" of {step}" if step and str(step) != "1" else ""
    note = f"{len(absent):,} of the {len(every):,} steps{length} have no row"
    note += f", and are taken as not observed: {listed}"
    if step and step.unit == "second" and step.size <= 3600 and not ways[0].zones.any():
        since_sunday = (float(timeline.first) + absent * float(step.size) - 3 * DAY) % (7 * DAY)
        if (since_sunday < 4 * 3600).all():
            note += ". If the clocks went forward then, give --timezone"
    return _noting(timeline, note)


def read_timeline(
    given: list[str],
    dates: str | None = None,
    step: Span | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
) -> Timeline:
    """`dates` is "dmy" or "mdy" if that is known, and `step` is the model's, if it has one."""
    plain = [label.removesuffix(AGAIN) for label in given] if timezone else given
    ways = (
        [clocks.as_told(plain, time_format)] if time_format else clocks.ways_to_read(plain, dates)
    )
    if timezone:
        zone, again = clocks.zone_named(timezone), np.array([g.endswith(AGAIN) for g in given])
        ways = [clocks.in_zone(way, zone, again) for way in ways if way.unit == "second"]
        if not ways:
            raise LabelError(0, f"--timezone is given, but {given[0]!r} is not a date and time")
    if not time_format:
        return _with_notes(_guessed(ways, given, step), ways)
    for k in np.flatnonzero(ways[0].unread):
        raise LabelError(k, f"{given[k]!r} does not fit --time-format {time_format!r}")
    return _with_notes(spaced(ways[0], step), ways)
