"""From a view of the inbox to a decision.

Each period asks, in order:

1. Is there enough to go on? Not while no cell reports, nor while known cells have had no time to.
2. Who is ours to move? A silent cell, or one whose radio does not obey, is fixed where it last was.
3. Is it time for the handover offsets to take a step?
4. Has the last change measured worse than what it replaced? Then it is undone.
5. Is there anything to think about? Only if cells, limits, levels or traffic have moved.
6. Does the solver's answer pay for its retunes, and surely beat full reuse? If not, it is left.
7. Who needs telling? Cells whose command differs from the plan.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from controller.control import reasons
from controller.control.choice import Choice, Review, choose
from controller.control.decision import CellView, Confirmation, Decision, Measured
from controller.control.demand import Demand, demand_of, usual_backlog
from controller.control.guard import Guard, at_full_reuse
from controller.control.inbox import View
from controller.control.knowledge import Knowledge
from controller.control.neighbours import Offsets, Radios
from controller.control.orders import MOST_RESUMED_PLAN_ID, Order, Tuning, on_the_air
from controller.control.situation import Situation
from controller.control.steering import Steering
from controller.protocol.cell import CellPlan
from controller.protocol.limits import MAX_PLAN_ID
from controller.protocol.plan import CellForecast, Plan

if TYPE_CHECKING:
    from controller.allocation.solver import Solver

# Ids that others show us raise ours, but must not be able to use them all up.
_CREDIBLE_PLAN_ID = MAX_PLAN_ID // 2
_FOR_OFFSETS = 0.6  # of the deadline, in a period that searches for them
_QUIET_TRIGGERS = ("search", "wait", "retry")  # the plan is published again only if it changes
_KEPT_ON_LEAVING, _KEPT_ON_CHANGE = 0.25, 0.6  # of the calibration, at full reuse and elsewhere


@dataclass(frozen=True)
class _Memory:
    """What one period leaves to the next. It is replaced whole, so a failure changes nothing."""

    plan: Plan | None = None
    plan_id: int = 0
    tunings: Mapping[str, Tuning] = field(default_factory=dict)
    orders: Mapping[str, Order] = field(default_factory=dict)
    choice: Choice | None = None
    cells: tuple[str, ...] = ()
    dry_run: bool = False
    knowledge: Knowledge = field(default_factory=Knowledge)
    guard: Guard = field(default_factory=Guard)
    steering: Steering = field(default_factory=Steering)
    forecasts: Mapping[str, CellForecast] = field(default_factory=dict)


class Planner:
    """Decides one period after another. Use it from one thread at a time."""

    def __init__(self, solver: "Solver") -> None:
        self._solver = solver
        self._memory = _Memory()

    def resume(self, plan: Plan | None, commands: Mapping[str, CellPlan], now_s: float) -> None:
        """Carry on from another run's retained messages. Tell the inbox to `expect` their cells."""
        masks = (plan and plan.masks) or {}
        offsets = (plan and plan.power_offsets_db) or {}
        orders = {cell: Order.given(command, now_s) for cell, command in commands.items()}
        tunings = {cell: Tuning(mask, offsets.get(cell, 0.0)) for cell, mask in masks.items()}
        tunings |= {cell: order.tuning for cell, order in orders.items()}
        ids = [(plan and plan.plan_id) or 0, *(command.plan_id for command in commands.values())]
        plan_id = max(self._memory.plan_id, *(i if i <= MOST_RESUMED_PLAN_ID else 0 for i in ids))
        steering = Steering({c: one.handover_offset_db or 0.0 for c, one in commands.items()})
        known = self._memory.knowledge
        self._memory = _Memory(plan, plan_id, tunings, orders, knowledge=known, steering=steering)

    def decide(
        self,
        view: View,
        *,
        least_plan_id: int = 0,
        deadline_s: float | None = None,
        hold: str | None = None,
    ) -> Decision:
        """One period. A decision that is returned counts as carried out, however late.

        `least_plan_id` keeps ids growing when nothing is retained: give Unix time in milliseconds.
        `deadline_s` is the solver's time budget; without one, decisions are repeatable.
        `hold` is the caller's own reason to change nothing.
        """
        before = self._memory
        memory = _caught_up(before, view)
        reporting = {cell for cell, heard in view.cells.items() if view.is_reporting(heard)}
        knowledge = memory.knowledge.with_new_users(memory.steering.unsettled(view))
        knowledge = knowledge.after(view, reporting, memory.forecasts)
        memory = replace(memory, knowledge=knowledge, guard=memory.guard.after(knowledge.fresh))
        demands = _demands(memory, view, reporting)
        to_send: tuple[str, ...] = ()
        review = step = None
        reason = waiting = hold or _reason_to_wait(memory, view, reporting)
        held = memory.tunings
        if reason is None:
            situation = _situation(memory, view, reporting, demands)
            radios = Radios(view, memory.orders, situation.fixed.keys())
            steering, situation, step = memory.steering.after(
                situation, radios, memory.guard, deadline_s and deadline_s * _FOR_OFFSETS
            )
            if deadline_s and steering.looked_s == view.now_s:
                deadline_s *= 1 - _FOR_OFFSETS
            guard = memory.guard.users_moved() if step else memory.guard
            memory = replace(memory, steering=steering, guard=guard)
            choice, review = choose(
                self._solver, situation, memory.choice, memory.guard, view.now_s, deadline_s
            )
            news = bool(review and (review.changed or review.trigger not in _QUIET_TRIGGERS))
            news |= bool(memory.plan and memory.plan.failed_cells != choice.plan.failed_cells)
            if review is not None:
                memory = _on_trial(memory, situation, choice, review)
            offsets = steering.commands(situation, radios)
            retabled = [
                cell for cell, own in offsets.items() if not own.is_in(radios.command(cell))
            ]
            memory, to_send = _carried_out(
                memory, view, situation, choice, offsets, news, least_plan_id
            )
            retabled = [cell for cell in retabled if cell in held]
            reason = reasons.sentence(situation, choice.plan, review, to_send, step, retabled)
        changed = review.changed if review else ()
        forecasts, delay_s = memory.choice.outlook(demands) if memory.choice else ({}, None)
        handed_over = {
            cell: forecast.arrival_rate - demands[cell].arrival_rate
            for cell, forecast in (forecasts.items() if step and not view.setup.dry_run else ())
            if forecast.arrival_rate is not None
        }
        decision = Decision(
            action="waiting" if waiting else "replanned" if changed or step else "kept",
            reason=reason,
            plan=memory.plan,
            plan_is_new=memory.plan_id != before.plan_id,
            commands={cell: order.command for cell, order in memory.orders.items()},
            to_send=to_send,
            retuned=tuple(cell for cell in changed if cell in held),
            removed=tuple(cell for cell in before.cells if cell not in view.cells),
            cells=_cell_views(memory, view, reporting, demands, forecasts),
            solved=review.solved if review else None,
            delay_s=delay_s,
            switch_delay_s=view.setup.switch_delay_s,
            undone=bool(review and review.undoing),
            stepped=step.cells if step else (),
            handed_over=handed_over,
        )
        steering = replace(memory.steering, moved=handed_over.keys()) if step else memory.steering
        self._memory = replace(memory, forecasts=forecasts, steering=steering)
        return decision


def _caught_up(memory: _Memory, view: View) -> _Memory:
    """The memory without cells that have left, and with what the radios have said since."""
    blocks = view.setup.carrier.blocks
    tunings, orders = {}, {}
    for cell, heard in view.cells.items():
        tuning, order = memory.tunings.get(cell), memory.orders.get(cell)
        plan_id = heard.state and heard.state.plan_id
        if order and plan_id and order.command.plan_id < plan_id <= _CREDIBLE_PLAN_ID:
            tuning = order = None  # ours is from a stale retained message
        if order is not None and len(order.command.mask) == blocks:
            orders[cell] = order.checked(heard.state, view.now_s)
        if tuning is None or len(tuning.mask) != blocks or "1" not in tuning.mask:
            tuning = on_the_air(heard.state, view.setup)
        if tuning is not None:
            tunings[cell] = tuning
    return replace(memory, tunings=tunings, orders=orders, cells=tuple(view.cells))


def _demands(memory: _Memory, view: View, reporting: set[str]) -> dict[str, Demand]:
    known, policy = memory.knowledge, view.setup.policy
    served_bps = memory.choice.served_bps if memory.choice else lambda _: 0.0
    demands = {
        cell: demand_of(heard, known.cells.get(cell), policy, cell in reporting, served_bps(cell))
        for cell, heard in view.cells.items()
    }
    for cell, factor in known.factors.items() if view.setup.settings.calibration else ():
        demands[cell] = demands[cell]._replace(efficiency=factor)
    return demands


def _on_trial(memory: _Memory, situation: Situation, choice: Choice, review: Review) -> _Memory:
    """The memory with the guard's part in a choice."""
    guard, known = memory.guard, memory.knowledge
    if undoing := review.undoing:
        return replace(memory, guard=undoing.guard, knowledge=known.with_airtimes(undoing.airtimes))
    if review.trigger == "config":
        guard = Guard()
    if review.changed:
        promised = review.expected.value if review.expected else 0.0
        guard = guard.changed(situation, choice.tunings, known, promised)
        if not situation.setup.dry_run:
            known = known.faded(_KEPT_ON_LEAVING if at_full_reuse(situation) else _KEPT_ON_CHANGE)
    if review.trigger in ("config", "cells", "fixed"):  # the last tunings may not be allowed now
        guard = replace(guard, against_last=None)
    return replace(memory, guard=guard, knowledge=known)


def _reason_to_wait(memory: _Memory, view: View, reporting: set[str]) -> str | None:
    if not reporting:
        return reasons.nobody_reports(memory.plan)
    known = memory.tunings.keys() - (memory.choice.situation.silent if memory.choice else ())
    awaited = sorted(cell for cell in known if view.is_awaited(view.cells[cell]))
    return reasons.awaiting(awaited) if awaited else None


def _confirmation(memory: _Memory, view: View, cell: str) -> Confirmation:
    order = memory.orders.get(cell)
    if order is None or view.setup.dry_run:
        return "unknown"
    return order.confirmation(view.cells[cell].state, view.now_s, view.setup)


def _situation(
    memory: _Memory, view: View, reporting: set[str], demands: Mapping[str, Demand]
) -> Situation:
    setup = view.setup
    # New limits may be the operator's remedy for a refusal, so they give each radio a new chance.
    same_limits = memory.choice is None or memory.choice.situation.has_limits_of(setup)
    stuck = {
        cell
        for cell in reporting
        if same_limits and _confirmation(memory, view, cell) in ("refused", "unconfirmed")
    }
    fixed = {
        cell: on_the_air(heard.state, setup) or Tuning(setup.whole_band)
        for cell, heard in view.cells.items()
        if cell in stuck or cell not in reporting
    }
    return Situation(setup, demands, {**memory.tunings, **fixed}, fixed, frozenset(stuck))


def _carried_out(
    memory: _Memory,
    view: View,
    situation: Situation,
    choice: Choice,
    offsets: Mapping[str, Offsets],
    news: bool,
    least_plan_id: int,
) -> tuple[_Memory, tuple[str, ...]]:
    """The memory once the choice is in force, and the cells that must be told."""
    setup, orders = view.setup, dict(memory.orders)
    news |= memory.dry_run and not setup.dry_run
    wanted = {} if setup.dry_run else _to_tell(memory, view, situation, choice, offsets, news)
    # A fixed cell that is free again is taken to be on its standing command.
    commanded = {cell: orders[cell].tuning for cell in situation.fixed.keys() & orders.keys()}
    tunings = {**choice.tunings, **commanded}
    memory = replace(memory, tunings=tunings, choice=choice, dry_run=setup.dry_run)
    if not (wanted or news):
        return memory, ()
    shown = (heard.newest_plan_id for heard in view.cells.values())
    newest = max((plan_id for plan_id in shown if plan_id <= _CREDIBLE_PLAN_ID), default=0)
    plan_id = max(memory.plan_id + 1, newest + 1, least_plan_id)
    for cell, tuning in wanted.items():
        still_owed = cell in situation.fixed or _confirmation(memory, view, cell) == "pending"
        command = tuning.command(plan_id, setup.carrier)
        if own := offsets.get(cell) or (cell in situation.fixed and Offsets.of(orders.get(cell))):
            command = own.added_to(command)
        order = Order.given(command, view.now_s, orders.get(cell) if still_owed else None)
        orders[cell] = order.checked(view.cells[cell].state, view.now_s)
    plan = choice.plan.model_copy(update={"plan_id": plan_id})
    return replace(memory, plan=plan, plan_id=plan_id, orders=orders), tuple(wanted)


def _to_tell(
    memory: _Memory,
    view: View,
    situation: Situation,
    choice: Choice,
    offsets: Mapping[str, Offsets],
    news: bool,
) -> dict[str, Tuning]:
    setup = view.setup
    wanted = {}
    for cell in view.cells:
        tuning, order = choice.tunings[cell], memory.orders.get(cell)
        if cell in situation.fixed:
            pin = setup.settings.pinned.get(cell)
            if pin is not None and (order is None or order.command.mask != pin):
                wanted[cell] = Tuning(pin)
            elif order and cell in situation.stuck and order.is_due_again(view.now_s, setup):
                wanted[cell] = order.tuning  # agents ignore repeats, so retry under a new id
        elif (
            order is None
            or not order.tuning.matches(tuning)
            or (cell in offsets and not offsets[cell].is_in(order.command))
            or (news and order.command.prbs != setup.carrier.prb_ranges(tuning.mask))
        ):
            wanted[cell] = tuning
    return wanted


def _cell_views(
    memory: _Memory,
    view: View,
    reporting: set[str],
    demands: Mapping[str, Demand],
    forecasts: Mapping[str, CellForecast],
) -> dict[str, CellView]:
    tunings = memory.choice.tunings if memory.choice else memory.tunings
    offsets_db, views = memory.choice.situation.handover_db if memory.choice else {}, {}
    plan = memory.choice.plan if memory.choice else None
    failed, doubted = set((plan and plan.failed_cells) or ()), (plan and plan.doubted_cells) or ()
    for cell, heard in view.cells.items():
        tuning, state = tunings.get(cell), heard.state
        confirmation = _confirmation(memory, view, cell)
        overdue = (
            heard.report is not None
            or heard.offline
            or (
                view.now_s - max(heard.heard_s, view.listening_since_s) > view.silent_after_s(heard)
            )
        )
        views[cell] = CellView(
            report=heard.report,
            report_age_s=view.now_s - heard.heard_s if heard.report else None,
            silent=cell not in reporting and overdue,
            offline=heard.offline,
            pinned=cell in view.setup.settings.pinned,
            demand=demands[cell].arrival_rate if heard.report else None,
            mask=tuning.mask if tuning else None,
            power_offset_db=tuning.power_offset_db if tuning else 0.0,
            radio_mask=state.mask if state else None,
            confirmation=confirmation,
            error=state.error if state and confirmation == "refused" else None,
            forecast=forecasts.get(cell) if heard.report else None,
            measured=_measured(memory, view, cell) if cell in reporting else Measured(),
            handover_offset_db=offsets_db.get(cell),
            unsolved=cell in failed,
            doubted=cell in doubted,
        )
    return views


def _measured(memory: _Memory, view: View, cell: str) -> Measured:
    known, models = memory.knowledge.cells[cell], memory.plan.models if memory.plan else ()
    usual_packets = usual_backlog(known.report.arrival_rate, view.setup.policy)
    return Measured(
        load=known.load,
        calibration=memory.knowledge.factors.get(cell),
        saturated=known.saturated,
        backlog_growing=known.backlog_grows(usual_packets),
        model_mismatch=known.parted(worst_case="worst-case" in models),
    )
