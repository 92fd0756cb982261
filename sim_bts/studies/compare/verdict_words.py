"""A verdict in sentences, with what an engineer needs most first."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sim_bts.scenario.plausibility import NO_SENSE
from sim_bts.scenario.world import World
from sim_bts.studies.compare.capacity import TOLERANCE
from sim_bts.studies.compare.results import Control, Interval, Step, Verdict
from sim_bts.studies.compare.schedule import Clock
from sim_bts.studies.pages.tables import Rows, Verbatim, joined, readable

NAMES: dict[Control, str] = {
    "full-reuse": "full reuse",
    "masks": "masks",
    "offsets": "handover offsets",
    "both": "masks and handover offsets",
    "change-list": "the busy-hour change list",
}
_LIVE: tuple[Control, ...] = ("masks", "offsets", "both")
_SAME = "about the same"
_MOST_NAMED = 5
_LIGHT = 0.5  # of what full reuse carries
_POOR_FIT = 0.1  # of a cell's PRBs


def sentences(verdict: Verdict, world: World, target_s: float) -> list[str]:
    tried = [name for name in _LIVE if name in verdict.carried]
    best = max(tried, key=lambda name: verdict.carried[name].factor.mean)
    senseless = [doubt for doubt in verdict.doubts if NO_SENSE in doubt]
    return [
        *(f"Do not act on this verdict, for {doubt}." for doubt in senseless),
        _headline(verdict, best),
        *(f"Take care: {doubt}." for doubt in verdict.doubts if doubt not in senseless),
        *_by_control(verdict, best, world),
        _room(verdict, world, target_s),
        _limits(verdict, best, world),
        *_change_lists(verdict),
        *_footing(verdict, world),
    ]


def table(verdict: Verdict, target_s: float, names: Mapping[str, str]) -> Rows:
    lists = {each.name: each.delay_s for each in verdict.change_lists}
    delays_s = {
        "full-reuse": verdict.full_reuse_delay_s,
        verdict.live: verdict.live_delay_s,
        "change-list": lists["busy-hour"],
    }
    rows = [
        (
            NAMES[name].removeprefix("the ") + ", live" * (name in _LIVE),
            carried.factor.mean * verdict.hardest_bps / 1e6,
            100 * gain.mean if gain else None,
            100 * gain.half_width if gain and gain.half_width is not None else None,
            1e3 * delays_s[name] if name in delays_s else None,
            _some([names.get(cell, cell) for cell in carried.limiting_cells]),
        )
        for name, carried in verdict.carried.items()
        for gain in [None if name == "full-reuse" else carried.gain]
    ]
    if "hourly" in lists:
        rows.append(("hourly change list", None, None, None, 1e3 * lists["hourly"], ""))  # type: ignore[arg-type]
    carried_at = f"Mbit/s at {readable(target_s * 1e3)} ms"
    return Rows(("Control", carried_at, "Gain, %", "±", "Mean delay, ms", "Limited by"), rows)


def load_table(verdict: Verdict, names: Mapping[str, str]) -> Rows:
    """The most loaded cells first."""
    rows = [
        (
            Verbatim(names.get(cell, cell)),
            None if load.measured is None else 100 * load.measured,
            100 * load.modelled,
            100 * load.uncalibrated,
            load.factor,
        )
        for cell, load in sorted(verdict.loads.items(), key=lambda each: -(each[1].measured or 0))
    ]
    columns = ("Cell", "Measured load, %", "Modelled, %", "Before calibration, %", "Rate factor")
    return Rows(columns, rows)


def _is_clear(gain: Interval) -> bool:
    return abs(gain.mean) >= max(TOLERANCE, gain.half_width or 0)


def _percent(gain: Interval) -> str:
    width = TOLERANCE if gain.half_width is None else gain.half_width
    return f"{abs(gain.mean):.0%} ± {max(width, 0.01):.0%}"


def _amount(gain: Interval) -> str:
    if abs(gain.mean) < TOLERANCE:
        return _SAME
    return f"{_percent(gain)} {'more' if gain.mean > 0 else 'less'}"


def _headline(verdict: Verdict, best: Control) -> str:
    gain, factor = verdict.carried[best].gain, verdict.carried[best].factor.mean
    controls = "masks or handover offsets" if "both" in verdict.carried else "masks"
    if gain is None and not factor:
        return "No control meets the target delay at any traffic; raise --target-delay-s."
    if gain is None:
        return (
            f"Full reuse misses the target delay at any traffic. With {NAMES[best]}, this network "
            f"could carry {readable(factor * verdict.hardest_bps / 1e6)} Mbit/s."
        )
    if gain.mean < TOLERANCE and gain.mean + (gain.half_width or 0) < 2 * TOLERANCE:
        return (
            f"There is nothing to gain from {controls}: full reuse carries about as much or more."
        )
    if gain.mean < 0 or not _is_clear(gain):
        return (
            f"These runs cannot tell a gain from chance: the best control, {NAMES[best]}, carries "
            f"{_percent(gain)} {'more' if gain.mean > 0 else 'less'} than full reuse; raise --runs."
        )
    return (
        f"With {NAMES[best]}, this network could carry {_percent(gain)} more traffic than on full "
        "reuse."
    )


def _by_control(verdict: Verdict, best: Control, world: World) -> Iterator[str]:
    if "both" not in verdict.carried:
        if not world.topology.per_user:
            yield "Handover offsets were not tried, as these cells are not per-user."
        else:
            yield "Handover offsets were not tried; set controller.max_handover_offset_db for that."
        return
    labels: dict[Control, str] = {
        "masks": "masks alone",
        "offsets": "offsets alone",
        "both": "both together",
    }
    parts = [
        f"{label} carry {_amount(gain)}"
        for name, label in labels.items()
        if (gain := verdict.carried[name].gain) and not (name == best and _is_clear(gain))
    ]
    if parts and not (len(parts) == len(labels) and all(p.endswith(_SAME) for p in parts)):
        yield f"Beside full reuse, {joined(parts)}."
    if not world.scenario.controller.max_handover_offset_db:
        yield (
            f"The scenario leaves offsets off, so up to {verdict.max_handover_offset_db:g} dB was "
            "tried; controller.max_handover_offset_db sets your own limit."
        )


def _room(verdict: Verdict, world: World, target_s: float) -> str:
    factor, clock = verdict.carried["full-reuse"].factor.mean, Clock.of(world)
    when = clock.time(verdict.hardest_from_s) if clock else f"{verdict.hardest_from_s:,.0f} s"
    text = f"The hardest time is from {when}, with {readable(verdict.hardest_bps / 1e6)} Mbit/s"
    if not factor:
        return f"{text}."
    part = f"{1 / factor:.0%}" if factor < 100 else "under 1%"
    text += f". That is {part} of what full reuse carries at a mean delay of {_ms(target_s)}"
    if factor < 1:
        return f"{text}, so the network is already past its limit."
    if 1 / factor < _LIGHT:
        return f"{text}, so there is room for {readable(factor)} times as much with no change."
    return f"{text}."


def _limits(verdict: Verdict, best: Control, world: World) -> str:
    def set_by(name: Control) -> str:
        cells = verdict.carried[name].limiting_cells
        return _some([world.topology.names.get(cell, cell) for cell in cells]) or "no cell alone"

    today, then, gain = set_by("full-reuse"), set_by(best), verdict.carried[best].gain
    if not (gain and gain.mean > 0 and _is_clear(gain)):
        return f"The limit is set by {today}."
    if today == then:
        return f"The limit is set by {today}, with or without {NAMES[best]}."
    return f"On full reuse the limit is set by {today}. With {NAMES[best]} it is set by {then}."


def _change_lists(verdict: Verdict) -> Iterator[str]:
    busy_hour, *hourly = verdict.change_lists
    if not any(_changes(step) for each in verdict.change_lists for step in each.steps):
        yield (
            "At this traffic the change list leaves every cell on full reuse; to plan for growth, "
            "set traffic.full_reuse_load."
        )
        return
    gain, live = (verdict.carried[name].gain for name in ("change-list", verdict.live))
    if gain and live:
        ours, theirs = _amount(gain), _amount(live)
        beside = (
            "as live control does" if ours == theirs else f"where live control carries {theirs}"
        )
        yield f"Set once and left, the busy-hour change list carries {ours}, {beside}."
    delays = [
        f"{_ms(verdict.full_reuse_delay_s)} on full reuse",
        *(f"{_ms(each.delay_s)} with the {each.name} list" for each in (busy_hour, *hourly)),
        f"{_ms(verdict.live_delay_s)} under live control",
    ]
    yield f"Over the whole scenario, mean delay is {joined(delays)}."
    for each in verdict.change_lists:
        if each.delay_s > (1 + TOLERANCE) * verdict.full_reuse_delay_s:
            yield f"So at today's traffic the {each.name} list adds delay."
    quickest_s = min(each.delay_s for each in verdict.change_lists)
    if gain and gain.mean < TOLERANCE and quickest_s > (1 - TOLERANCE) * verdict.full_reuse_delay_s:
        yield "No change list is worth applying at this traffic."


def _changes(step: Step) -> bool:
    offsets_db = (*step.power_offsets_db.values(), *step.handover_offsets_db.values())
    return any("0" in mask for mask in step.masks.values()) or any(offsets_db)


def _footing(verdict: Verdict, world: World) -> Iterator[str]:
    """What the figures rest on."""
    if verdict.carried["full-reuse"].factor.half_width is None:
        yield "One run's ± is only the search's precision; chance and model error come on top."
    else:
        yield "The ± covers chance, at 95%; an error in the radio model would come on top."
    if world.scenario.network.kind != "sites":
        return
    misses = {
        cell: abs(load.modelled - load.measured)
        for cell, load in verdict.loads.items()
        if load.measured is not None
    }
    if world.topology.efficiency is None or not misses:
        yield "The cells' rates are uncalibrated; counters with PRB utilisation would correct them."
        return
    text = (
        "The cells' rates are calibrated by PRB utilisation, and in the busiest interval modelled "
        f"load is off by {100 * np.mean(list(misses.values())):.1f} points on average"
    )
    poor = [world.topology.names.get(c, c) for c, miss in misses.items() if miss > _POOR_FIT]
    yield f"{text}, and by over {100 * _POOR_FIT:g} in {_some(poor)}." if poor else f"{text}."


def _ms(delay_s: float) -> str:
    return f"{readable(delay_s * 1e3)} ms"


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return joined([*names[:_MOST_NAMED], *[f"{more} more"] * (more > 0)])
