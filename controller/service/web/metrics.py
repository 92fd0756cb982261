"""The Prometheus metrics.

Events are counted as they happen. Gauges are read from the status at each scrape, so they always
agree with the page, an unknown value has no sample, and a cell that has left has no series.
"""

from collections import Counter as Tally
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.control.decision import Action, Decision
from controller.control.inbox import Dropped
from controller.protocol.parse import Refusal
from controller.protocol.status import CellStatus, Confirmation, PlanSummary, Status
from controller.runtime.logs import dropped_lines

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
REASONS = (*get_args(Refusal), *get_args(Dropped), "wrong_cell", "rate_limited", "retained")

_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


def _raised(kind: str) -> Callable[[Status], float]:
    return lambda status: any(alarm.kind == kind for alarm in status.problems)


_CONTROLLER_GAUGES: dict[str, tuple[str, Callable[[Status], float]]] = {
    "mqtt_connected": ("1 while the broker link is up.", lambda s: s.mqtt_connected),
    "active": (
        "0 in a dry run, and while standing by for another controller, else 1.",
        lambda s: s.role == "active" and not s.dry_run,
    ),
    "dry_run": ("1 if plans are only shown.", lambda s: s.dry_run),
    "period_seconds": ("The configured period.", lambda s: s.period_s),
    "loop_stalled": (
        "1 while periods have stopped ending, which is when /healthz fails.",
        _raised("loop_stalled"),
    ),
    "plans_blocked": (
        "1 while the broker does not pass on cells' plans or the heartbeat.",
        _raised("plans_blocked"),
    ),
    "network_plan_blocked": (
        "1 while the broker does not take the plan for the whole network.",
        _raised("network_plan_blocked"),
    ),
}
_PLAN_GAUGES: dict[str, tuple[str, Callable[[PlanSummary], float | None]]] = {
    "headroom_ratio": (
        "Largest factor on all traffic that the network can carry. Absent with no traffic.",
        lambda p: p.headroom,
    ),
    "calibrated": (
        "1 if measured utilisation corrects every cell with traffic; else headroom is a guess.",
        lambda p: p.calibrated,
    ),
    "optimality_gap_ratio": (
        "How far the last solve may be above the optimum. Absent with no proved bound.",
        lambda p: p.gap,
    ),
    "predicted_delay_seconds": (
        "Mean packet delay of the masks in the scheme's model. Absent when overloaded.",
        lambda p: p.predicted_delay_s,
    ),
    "reported_delay_seconds": (
        "Mean packet delay as cells measured it. Absent if none does.",
        lambda p: p.reported_delay_s,
    ),
}
_CELL_GAUGES: dict[str, tuple[str, Callable[[CellStatus], float | None]]] = {
    "load_ratio": ("The cell's traffic over its service rate.", lambda c: c.load),
    "measured_load_ratio": (
        "The utilisation that the cell reported, over its last few reports.",
        lambda c: c.measured_load,
    ),
    "calibration_ratio": (
        "The factor on the cell's modelled rates that its utilisation calls for.",
        lambda c: c.calibration,
    ),
    "model_mismatch": (
        "1 if the cell's measured and predicted load have parted, or its counter cannot be right.",
        lambda c: c.model_mismatch,
    ),
    "congested": (
        "1 if the cell reports that it is saturated, or a queue that is growing.",
        lambda c: c.saturated or c.backlog_growing,
    ),
    "share_ratio": ("The part of the band that the cell's mask holds.", lambda c: c.share),
    "handover_offset_db": (
        "The cell's planned handover offset. Absent while offsets are off.",
        lambda c: c.handover_offset_db,
    ),
    "report_age_seconds": (
        "Age of the cell's last good report, as of the last period.",
        lambda c: c.report_age_s,
    ),
    "predicted_delay_seconds": (
        "The cell's mean packet delay in the scheme's model.",
        lambda c: c.predicted_delay_s,
    ),
    "reported_delay_seconds": (
        "The cell's mean packet delay as it measured it.",
        lambda c: c.reported_delay_s,
    ),
    "overloaded": ("1 if the cell has more traffic than its mask can serve.", lambda c: c.short),
    "duplicate": ("1 if two stations report under the cell's id.", lambda c: c.duplicate),
    "unsolved": (
        "1 if the solver failed for the cell's group, which keeps its masks.",
        lambda c: c.unsolved,
    ),
    "doubted": (
        "1 if the cell claims to hear more than its neighbours bear out.",
        lambda c: c.doubted,
    ),
    "silent": ("1 if the cell has stopped reporting.", lambda c: c.silent),
    "plan_unconfirmed": (
        "1 if the cell's radio refused its plan, or is overdue to confirm it.",
        lambda c: c.confirmation in ("refused", "unconfirmed"),
    ),
}


class Metrics:
    """One daemon's counters, in a registry of its own."""

    def __init__(self, version: str) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, label: str = "", values: tuple[str, ...] = ()) -> Counter:
            made = Counter(f"bandplan_{name}", text, [label] if label else [], registry=registry)
            for value in values:  # `increase()` misses the first step of a series that is new
                made.labels(value)
            return made

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"bandplan_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"bandplan_{name}", text, buckets=_BUCKETS_S, registry=registry)

        gauge("build_info", "1, labelled with the release.", "version").labels(version).set(1)
        self.period_duration = histogram("period_duration_seconds", "Work done in each period.")
        self.overruns = counter("period_overruns_total", "Periods whose work outlasted them.")
        self._decisions = counter(
            "decisions_total", "Periods by what they did.", "action", get_args(Action)
        )
        self._solve_duration = histogram(
            "solve_duration_seconds", "From reports to masks, in each period that solved."
        )
        self.solve_failures = counter(
            "solve_failures_total", "Periods that made no plan.", "kind", ("error", "timeout")
        )
        self._retunes = counter("retunes_total", "Changes of a cell's mask or power commanded.")
        self._steps = counter(
            "handover_steps_total", "Changes of a cell's handover offset commanded."
        )
        self._undone = counter("changes_undone_total", "Changes taken back as they did worse.")
        self.connections = counter("mqtt_connections_total", "Times that the broker link came up.")
        self.reports_accepted = counter("reports_accepted_total", "Reports taken.")
        self.reports_rejected = counter(
            "reports_rejected_total", "Reports refused.", "reason", REASONS
        )
        self.states_rejected = counter(
            "states_rejected_total", "Cells' state messages refused.", "reason", REASONS
        )
        self._reload_ok = gauge(
            "config_last_reload_successful", "0 if the last reload was refused, else 1."
        )
        self._reload_time = gauge(
            "config_last_reload_success_timestamp_seconds", "When the config in force was loaded."
        )
        self.reloaded(True)

    def reloaded(self, successful: bool) -> None:
        self._reload_ok.set(successful)
        if successful:
            self._reload_time.set_to_current_time()

    def decided(self, decision: Decision, commanding: bool) -> None:
        self._decisions.labels(decision.action).inc()
        if decision.solved is not None:
            self._solve_duration.observe(decision.solved.solve_s)
        if commanding:
            self._retunes.inc(len(decision.retuned))
            self._steps.inc(len(decision.stepped))
            self._undone.inc(decision.undone)

    def exposition(self, status: Status) -> bytes:
        """The body of `/metrics`. Any thread may call this."""
        return generate_latest(self._registry) + generate_latest(_Gauges(status))


@dataclass(frozen=True)
class _Gauges:
    status: Status

    def collect(self) -> Iterator[Metric]:
        status = self.status
        text = "Log lines that standard error did not take."
        yield CounterMetricFamily("bandplan_log_lines_dropped", text, dropped_lines())
        for name, (text, of_status) in _CONTROLLER_GAUGES.items():
            yield GaugeMetricFamily(f"bandplan_{name}", text, of_status(status))
        for name, (text, of_plan) in _PLAN_GAUGES.items():
            value = of_plan(status.plan) if status.plan else None
            yield GaugeMetricFamily(f"bandplan_{name}", text, value)
        counts = Tally(cell.confirmation for cell in status.cells)
        family = GaugeMetricFamily(
            "bandplan_cells", "Cells, by whether the radio uses its plan.", labels=["confirmation"]
        )
        for word in get_args(Confirmation):
            family.add_metric([word], counts[word])
        yield family
        for name, (text, of_cell) in _CELL_GAUGES.items():
            family = GaugeMetricFamily(f"bandplan_cell_{name}", text, labels=["cell"])
            for cell in status.cells:
                if (value := of_cell(cell)) is not None:
                    family.add_metric([cell.cell], value)
            yield family
