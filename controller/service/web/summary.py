"""From a period's decision to the parts of the status message."""

from collections.abc import Iterable

from controller.control.decision import CellView, Decision
from controller.control.orders import Tuning
from controller.model.carrier import Carrier
from controller.protocol.cell import CellState
from controller.protocol.errors import printable
from controller.protocol.plan import Plan
from controller.protocol.status import CellStatus, PlanSummary


def cell_status(cell: str, view: CellView, carrier: Carrier, duplicate: bool) -> CellStatus:
    report, forecast, mask = view.report, view.forecast, view.mask
    fresh, measured = None if view.silent else report, view.measured
    return CellStatus(
        cell=cell,
        report_age_s=None if view.report_age_s is None else round(view.report_age_s, 3),
        silent=view.silent,
        short=forecast is not None and (forecast.load is None or forecast.load >= 1),
        pinned=view.pinned,
        duplicate=duplicate,
        unsolved=view.unsolved,
        doubted=view.doubted,
        arrival_rate=fresh.arrival_rate if fresh else None,
        backlog_packets=fresh.backlog_packets if fresh else None,
        load=forecast.load if forecast else None,
        measured_load=measured.load,
        calibration=measured.calibration,
        saturated=measured.saturated,
        backlog_growing=measured.backlog_growing,
        model_mismatch=measured.model_mismatch,
        share=carrier.share(mask) if mask and len(mask) == carrier.blocks else None,
        predicted_delay_s=forecast.delay_s if forecast else None,
        reported_delay_s=fresh.delay_s if fresh else None,
        mask=mask,
        radio_mask=view.radio_mask,
        power_offset_db=view.power_offset_db,
        handover_offset_db=view.handover_offset_db,
        confirmation=view.confirmation,
        error=None if view.error is None else printable(view.error),
        position=report.position if report else None,
    )


def with_state(cell: CellStatus, state: CellState) -> CellStatus:
    """The cell after a word from its radio. All but a confirmation is the planner's to judge."""
    used = Tuning(state.mask or "", state.power_offset_db)
    planned = Tuning(cell.mask or "", cell.power_offset_db)
    obeyed = used.matches(planned) and state.handover_offset_db in (
        None,
        cell.handover_offset_db or 0,
    )
    if cell.confirmation == "pending" and obeyed:
        return cell.model_copy(update={"confirmation": "confirmed", "radio_mask": state.mask})
    return cell


def connected_but_unheard(decision: Decision | None) -> bool:
    """Whether a cell is silent though the broker has not said that it is gone."""
    return decision is not None and any(v.silent and not v.offline for v in decision.cells.values())


def states_missing(decision: Decision | None) -> bool:
    """Whether agents report, as `boot` shows, and no radio's state has come."""
    views = decision.cells.values() if decision else ()
    agents = any(view.report and view.report.boot for view in views)
    return agents and all(view.confirmation == "unknown" and not view.radio_mask for view in views)


def reported_delay_s(cells: Iterable[CellStatus]) -> float | None:
    """The mean over packets, not over cells."""
    pairs = [
        (cell.arrival_rate, cell.reported_delay_s)
        for cell in cells
        if cell.arrival_rate and cell.reported_delay_s is not None
    ]
    packets = sum(rate for rate, _ in pairs)
    return sum(rate * delay_s for rate, delay_s in pairs) / packets if pairs else None


def plan_summary(
    decision: Decision | None, solved: Plan | None, cells: Iterable[CellStatus]
) -> PlanSummary | None:
    """`solved` is the solver's last answer, which knows the network as it is now."""
    if decision is None or decision.plan is None:
        return None
    latest = solved or decision.plan
    factors = latest.calibration or {}
    return PlanSummary(
        plan_id=decision.plan.plan_id,
        status=latest.sent_status,
        predicted_delay_s=decision.delay_s,
        reported_delay_s=reported_delay_s(cells),
        gap=_gap(latest),
        headroom=latest.headroom,
        calibrated=bool(factors) and all(c in factors for c, f in latest.cells.items() if f.load),
        bottleneck_cells=tuple(c for c in latest.bottleneck_cells if c in decision.cells),
        notes=latest.notes,
    )


def _gap(plan: Plan) -> float | None:
    """Of the masks; with weights, of the patterns, as only they have a weighted delay."""
    delay_s = plan.weighted_delay_s or (plan.mask_delay_s if plan.masks else plan.delay_s)
    if delay_s is None or plan.lower_bound_s is None or plan.short_cells:
        return None
    return max(1 - plan.lower_bound_s / delay_s, 0.0) if delay_s else 0.0
