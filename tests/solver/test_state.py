"""What a solver keeps: it saves time, sees every change, and never colours a score."""

import numpy as np
import pytest
from pytest import approx

from controller import Carrier, Settings, Snapshot, Solver, solve
from controller.allocation.colgen import pricing
from controller.allocation.components import proofs
from controller.delay.lumped import model as lumped
from controller.model import reading
from tests.solver import reference as ref
from tests.solver.networks import at_load, jittered, loaded, solving

CARRIER = Carrier(20e6, 25)


def changed(snapshot, **by_field):
    reports = [
        r.model_copy(update={name: change(r) for name, change in by_field.items()})
        for r in snapshot.reports
    ]
    return Snapshot(bandwidth_hz=snapshot.bandwidth_hz, reports=reports)


def calls_of(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(1) or real(*args))
    return calls


@pytest.mark.parametrize(
    ("cells", "options"),
    [(7, {"cross_check": True}), (7, {"power_control": True}), (24, {"scheme": "conservative"})],
)
def test_a_solve_that_fails_changes_nothing(monkeypatch, cells, options):
    snapshot, settings = loaded(1, cells, 0.7, heard=6), Settings(**options)
    troubled, calm = Solver(), Solver()
    for solver in (troubled, calm):
        solver.solve(snapshot.reports, CARRIER, settings)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(proofs, "headroom", lambda *_: 1 / 0)  # after all the methods have run
        troubled.solve(jittered(snapshot, 1, 0.5).reports, CARRIER, settings)
    one, other = (
        s.solve(jittered(snapshot, 2).reports, CARRIER, settings) for s in (troubled, calm)
    )
    assert one.model_dump(exclude={"solve_s"}) == other.model_dump(exclude={"solve_s"})


def test_a_score_depends_on_its_arguments_alone():
    snapshot, solver, settings = loaded(2, 12, 0.7), Solver(), Settings()
    plan = solver.solve(snapshot.reports, CARRIER, settings, deadline_s=1e-3)
    arguments = (snapshot.reports, CARRIER, settings, plan.masks)
    fresh = Solver().score(*arguments)
    assert plan.models != ("lumped-chain",)
    assert solver.score(*arguments) == fresh
    assert solver.score(*arguments, models=solver.models).delay_s == approx(plan.mask_delay_s)
    solver.solve(jittered(snapshot, 0).reports, CARRIER, settings)
    assert solver.score(*arguments) == fresh


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_overloaded_masks_are_ranked_as_the_solver_ranks_them(scheme, seed):
    snapshot, carrier = loaded(seed, 6, 1.05 + seed / 5), Carrier(20e6, 10)
    settings, random = Settings(scheme=scheme, retune_cost=0), np.random.default_rng(seed)

    def cost(masks):
        return Solver().score(snapshot.reports, carrier, settings, masks).cost

    best = solve(snapshot, scheme, 10).masks
    for cell in best:
        block = random.integers(10)
        other = {
            **best,
            cell: best[cell][:block] + "10"[int(best[cell][block])] + best[cell][block + 1 :],
        }
        if "1" in other[cell]:
            preferred = Solver().solve(snapshot.reports, carrier, settings, held=other).masks
            assert cost(preferred) <= cost(other) * (1 + 1e-6)


def louder(report):
    """Each group's neighbours in the reverse order of strength."""
    return tuple(
        u.model_copy(
            update={
                "neighbours": dict(
                    zip(u.neighbours, [*u.neighbours.values()][-2::-1], strict=False)
                )
            }
        )
        for u in report.users
    )


@pytest.mark.parametrize("change", ["weights", "forbidden", "levels"])
def test_a_search_sees_any_change_of_its_problem(change):
    snapshot, solver, limits = loaded(3, 32, 0.8, heard=8), Solver(), {}
    before = Settings(scheme="conservative", retune_cost=0)
    if change == "weights":
        limits = {"weights": {f"c{i}": 30.0 for i in range(0, 32, 4)}}
    elif change == "forbidden":  # and then lifted
        forbidden = {f"c{i}": range(12) for i in range(0, 32, 2)}
        before = Settings(scheme="conservative", retune_cost=0, forbidden=forbidden)
    solver.solve(snapshot.reports, CARRIER, before)
    if change == "levels":
        snapshot = changed(snapshot, users=louder)
        snapshot = ref.with_rates(snapshot, ref.arrivals(snapshot) * 0.9)
    after = Settings(scheme="conservative", retune_cost=0, **limits)
    warm, cold = (s.solve(snapshot.reports, CARRIER, after) for s in (solver, Solver()))
    costs = [solver.score(snapshot.reports, CARRIER, after, p.masks).cost for p in (warm, cold)]
    assert costs[0] <= costs[1] * (1 + 1e-6)


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
@pytest.mark.parametrize("what", ["packet_bits", "efficiency"])
def test_new_packet_sizes_and_efficiencies_keep_all_that_was_worked_out(monkeypatch, scheme, what):
    snapshot, warm = loaded(4, 9, 0.6), solving(scheme)
    warm(snapshot)
    factor = dict(zip(ref.cells_of(snapshot), np.linspace(0.9, 1.2, 9).tolist(), strict=True))
    smaller = changed(snapshot, packet_bits=lambda r: r.packet_bits / factor[r.cell])
    cold = solve(smaller, scheme)
    work = [(reading, "_read_levels"), (pricing, "empty_tree"), (lumped, "all_rates")]
    calls = [calls_of(monkeypatch, module, name) for module, name in work]
    plan = warm(smaller) if what == "packet_bits" else warm(snapshot, efficiency=factor)
    assert calls == [[], [], []]
    assert plan.delay_s == approx(cold.delay_s, rel=1e-7 if scheme == "conservative" else 5e-4)
    assert (plan.status, plan.headroom) == (cold.status, approx(cold.headroom, rel=1e-7))


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_under_power_control_identical_reports_move_nothing(scheme, seed):
    snapshot = at_load(ref.network(seed, 5 + seed), 0.6 + seed / 20)
    warm = solving(scheme, 25, power_control=True)
    first, *later = (warm(snapshot) for _ in range(3))
    for plan in later:
        assert (plan.masks, plan.power_offsets_db) == (first.masks, first.power_offsets_db)


@pytest.mark.parametrize("power_control", [True, False])
def test_a_cell_that_cannot_be_moved_is_planned_at_its_own_power(power_control):
    snapshot, pin = loaded(5, 6, 0.5), {"c1": "1" * 10 + "0" * 15}
    warm = solving("conservative", 25, power_control=power_control, pinned=pin)
    plan = warm(snapshot, fixed_power_db={"c1": 3.6})
    offsets_db = plan.power_offsets_db or {"c1": 3.6}
    true_s = ref.conservative_delay_s(
        snapshot, ref.pieces_of_masks(plan.masks), offsets_db=offsets_db
    )
    assert (offsets_db["c1"], plan.mask_delay_s) == (3.6, approx(true_s))
