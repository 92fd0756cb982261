"""What the loop has learned of each cell from its measurements: levels, efficiency and strain."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from controller.control.inbox import Heard, View
from controller.control.levels import Levels
from controller.control.orders import Tuning, on_the_air
from controller.control.policy import Setup
from controller.delay.calibration import SATURATED, Airtime, airtimes, factors
from controller.model.network import Controls
from controller.model.reading import Measurements
from controller.protocol.groups import links_of
from controller.protocol.plan import CellForecast
from controller.protocol.report import Report

_MEMORY_S = 60.0  # of airtime, so that a quiet spell forgets nothing
_LEAST_PACKETS = 1500
_WILD = 2.5  # no one report counts as further than this from a settled factor
_SETTLED_REPORTS = 3
_LOAD_REPORTS, _ERROR_REPORTS, _BACKLOG_REPORTS = 4, 12, 6
_LINKS_A_SECOND, _LEAST_PERIOD_S, _FEW_LINKS = 40_000, 5.0, 64
_PARTED = 0.15
_SCATTER, _LEAST_LOAD = 0.1, 0.3  # of the utilisation in one report


class Known(NamedTuple):
    """One cell. What it does not measure is None."""

    report: Report
    """The last that was taken in."""
    levels: Levels
    airtime: Airtime | None = None
    counted: int = 0
    """How many reports have gone into `airtime`."""
    load: float | None = None
    """Its utilisation, over the last few reports."""
    load_error: float = 0.0
    """Measured less predicted load, over about a dozen reports."""
    compared: int = 0
    """How many reports went into that."""
    wrong_counts: int = 0
    """Reports in a row whose utilisation could not be right."""
    backlogs: tuple[float, ...] = ()
    unread: int = 0
    """For how many periods the levels of its reports have waited for their turn."""
    new_users: bool = False
    """Its next levels cannot wait."""

    @property
    def saturated(self) -> bool:
        latest = self.report.utilisation
        return ((self.load if latest is None else latest) or 0.0) >= SATURATED

    @property
    def relative_error(self) -> float | None:
        """Of its predicted load: the factor's own, and what has lately been missed besides."""
        if self.airtime is None:
            return None
        reports = min(max(self.compared, 1), 2 * _ERROR_REPORTS)
        missed = max(abs(self.load_error) - 2 * _SCATTER / math.sqrt(reports), 0.0)
        return math.hypot(self.airtime.error, missed / max(self.load or 0.0, _LEAST_LOAD))

    def parted(self, worst_case: bool) -> bool:
        """Whether model and counter disagree. A worst-case load is meant to be too high."""
        error = self.load_error if worst_case else abs(self.load_error)
        lasting = self.compared >= _ERROR_REPORTS // 2 and error > _PARTED
        return lasting or self.wrong_counts >= _SETTLED_REPORTS

    def backlog_grows(self, usual_packets: float) -> bool:
        half = len(self.backlogs) // 2
        if not half or self.backlogs[-1] <= max(usual_packets, self.backlogs[0]):
            return False
        return sum(self.backlogs[-half:]) > sum(self.backlogs[:half])


@dataclass(frozen=True)
class Knowledge:
    """Each period makes a new one from the last, and from the reports that came in between."""

    cells: Mapping[str, Known] = field(default_factory=dict)
    fresh: Mapping[str, Airtime] = field(default_factory=dict)
    """What this period's reports said."""
    _model: object = None
    _measurements: Measurements | None = None

    @cached_property
    def airtimes(self) -> dict[str, Airtime]:
        return {cell: known.airtime for cell, known in self.cells.items() if known.airtime}

    @cached_property
    def factors(self) -> dict[str, float]:
        return factors(self.airtimes)

    def after(
        self, view: View, reporting: Collection[str], predicted: Mapping[str, CellForecast]
    ) -> "Knowledge":
        """`predicted` is what the last decision expected of these reports."""
        setup = view.setup
        model = (setup.carrier, setup.settings.link_on(setup.carrier), setup.settings.scheduler)
        cells, new = {}, set()
        for cell, heard in view.cells.items():
            known = self.cells.get(cell)
            if known and model != self._model:  # factors belong to the model that they correct
                known = Known(
                    known.report, known.levels, backlogs=known.backlogs, unread=known.unread
                )
            if heard.report is not None and (known is None or heard.report is not known.report):
                known = _taken_in(known, heard.report, setup, predicted.get(cell))
                new.add(cell)
            if known is not None:
                cells[cell] = known
        cells |= _with_levels_read(cells, setup)
        counted = {c for c in new.intersection(reporting) if _is_counted(cells[c].report, setup)}
        if not counted:
            return Knowledge(cells, {}, model, self._measurements)

        tunings = {cell: _in_force(view.cells[cell], setup) for cell in cells}
        reports = [_as_measured(k, setup, cell in reporting) for cell, k in cells.items()]
        measurements = Measurements.read(reports, self._measurements, setup.settings)
        masks = {cell: tuning.mask for cell, tuning in tunings.items()}
        controls = Controls({cell: tuning.power_offset_db for cell, tuning in tunings.items()})
        found, fresh = airtimes(measurements, setup.carrier, setup.settings, masks, controls), {}
        for cell in sorted(counted):
            known, airtime = cells[cell], found[cell]
            if airtime is None:
                cells[cell] = known._replace(wrong_counts=known.wrong_counts + 1)
                continue
            fresh[cell] = _tamed(airtime, known.airtime)
            airtime = pooled(known.airtime, fresh[cell])
            cells[cell] = known._replace(airtime=airtime, counted=known.counted + 1, wrong_counts=0)
        return Knowledge(cells, fresh, model, measurements)

    def faded(self, kept: float) -> "Knowledge":
        """What the model gets wrong depends on the masks, so new ones call for new factors."""
        return self.with_airtimes({c: _faded(old, kept) for c, old in self.airtimes.items()})

    def with_new_users(self, cells: Collection[str]) -> "Knowledge":
        """Handovers change who these cells serve, so their next levels are no noise to smooth."""
        anew = {
            cell: known._replace(
                levels=known.levels.at_its_word(known.levels.planned), new_users=True
            )
            for cell, known in self.cells.items()
            if cell in cells
        }
        return replace(self, cells={**self.cells, **anew})

    def with_airtimes(self, earlier: Mapping[str, Airtime]) -> "Knowledge":
        """With another calibration, such as that of an earlier time."""
        cells = {c: k._replace(airtime=earlier.get(c, k.airtime)) for c, k in self.cells.items()}
        return replace(self, cells=cells)


def pooled(earlier: Airtime | None, latest: Airtime) -> Airtime:
    """Older airtime fades as new airtime comes."""
    return _faded(earlier or Airtime(), math.exp(-latest.measured_s / _MEMORY_S)).with_(latest)


def _faded(airtime: Airtime, kept: float) -> Airtime:
    """A factor that rests on few packets is mostly noise, and masks would chase it."""
    return airtime.times(max(kept, _LEAST_PACKETS / max(airtime.packets, _LEAST_PACKETS)))


def _taken_in(
    known: Known | None, report: Report, setup: Setup, forecast: CellForecast | None
) -> Known:
    unread = 0 if known is None else known.unread or 1
    known = known or Known(report, Levels(report.packed()))
    backlogs, load, error, compared = known.backlogs, known.load, known.load_error, known.compared
    if report.backlog_packets is not None or backlogs:
        backlogs = (*backlogs, report.backlog_packets or 0.0)[-_BACKLOG_REPORTS:]
    if (measured := report.utilisation) is not None:
        load = measured if load is None else load + (measured - load) / _LOAD_REPORTS
        # In a dry run the prediction is for masks that are not in force.
        if forecast is not None and not setup.dry_run:
            missed = measured - min(1.0 if forecast.load is None else forecast.load, 1.0)
            compared += 1
            error += (missed - error) / min(compared, _ERROR_REPORTS)
    return known._replace(
        report=report,
        unread=unread,
        backlogs=backlogs,
        load=load,
        load_error=error,
        compared=compared,
    )


def _with_levels_read(cells: Mapping[str, Known], setup: Setup) -> dict[str, Known]:
    """The cells with new levels. Past what one period can read, they take turns.

    Levels move slowly beside traffic, and an agent pools a minute of them in each report.
    """
    waiting = [(cell, known) for cell, known in cells.items() if known.unread]
    after, room = {}, _LINKS_A_SECOND * max(setup.period_s, _LEAST_PERIOD_S)
    for cell, known in sorted(waiting, key=lambda pair: -pair[1].unread):
        report, links = known.report, links_of(known.report.users)
        may_wait = links > _FEW_LINKS and not known.new_users
        if room < 0 and may_wait and known.levels.compares_with(report):
            after[cell] = known._replace(unread=known.unread + 1)
            continue
        # Levels that include power offsets move with every plan, and cannot be averaged.
        moving = setup.settings.power_control and report.power_offset_db is not None
        smooth = setup.policy.smoothing and not moving
        levels = (known.levels.after if smooth else known.levels.at_its_word)(report.packed())
        after[cell], room = known._replace(levels=levels, unread=0, new_users=False), room - links
    return after


def _is_counted(report: Report, setup: Setup) -> bool:
    on_this_grid = report.mask is None or len(report.mask) == setup.carrier.blocks
    return report.utilisation is not None and on_this_grid


def _in_force(heard: Heard, setup: Setup) -> Tuning:
    confirmed = on_the_air(heard.state, setup) or Tuning(setup.whole_band)
    assert heard.report is not None
    if _is_counted(heard.report, setup) and heard.report.mask is not None:
        return confirmed._replace(mask=heard.report.mask)
    return confirmed


def _as_measured(known: Known, setup: Setup, reporting: bool) -> Report:
    """The last counts on the levels that are planned with, which the factor is to correct."""
    report = known.levels.on(known.report)
    if reporting and _is_counted(report, setup):
        return report
    return report.model_copy(update={"utilisation": None})


def _tamed(latest: Airtime, earlier: Airtime | None) -> Airtime:
    """One wild count moves a settled factor only a little. A lasting change gets through."""
    if earlier is None or earlier.reports < _SETTLED_REPORTS or not earlier.modelled_s:
        return latest
    expected_s = latest.modelled_s * earlier.measured_s / earlier.modelled_s
    if not expected_s:
        return latest._replace(measured_s=0.0)
    return latest._replace(
        measured_s=min(max(latest.measured_s, expected_s / _WILD), expected_s * _WILD)
    )
