"""No one cell's report, and no fault in one component, costs the other cells their plans."""

import json
from functools import cache

import numpy as np
import pytest

from controller import Carrier, Report, Settings, Solver, solve
from controller.allocation import select
from controller.allocation.components import proofs
from controller.control.offline import OfflineLoop
from controller.control.policy import Setup
from controller.model import claims
from controller.model.reading import Measurements
from sim_bts import city, hetnet, hexagons, rates_at_load
from tests.solver import reference as ref
from tests.solver.networks import loaded

SCHEMES = ["conservative", "refined", "orthogonal", "full-reuse"]
CARRIER = Carrier(20e6, 25)


def hearing_everyone(snapshot, times=1.0):
    first, *others = snapshot.reports
    heard = dict.fromkeys((report.cell for report in others), -60.0)
    users = tuple(group.model_copy(update={"neighbours": heard}) for group in first.users)
    first = first.model_copy(update={"users": users, "arrival_rate": times * first.arrival_rate})
    return snapshot.model_copy(update={"reports": (first, *others)})


@pytest.mark.parametrize("scheme", SCHEMES[:2])
@pytest.mark.parametrize(
    ("per_user", "cells", "seed", "load", "times"),
    [(False, 7, 0, 0.93, 1), (True, 10, 2, 0.88, 1.2)],
)
def test_a_cell_that_claims_to_hear_everyone_overloads_nobody_and_is_named(
    monkeypatch, scheme, per_user, cells, seed, load, times
):
    topology = hexagons(cells, seed).with_per_user(per_user)
    honest = topology.snapshot(rates_at_load(topology, load))
    plan = solve(hearing_everyone(honest, times), scheme, 25)
    assert plan.doubted_cells == ("pico-1",) and "pico-1" in " ".join(plan.notes)
    assert (plan.status, plan.lower_bound_s, plan.short_cells) == ("feasible", None, ())
    if scheme == "conservative":
        rates = ref.worst_rates(honest, ref.pieces_of_masks(plan.masks))
        assert (rates > ref.arrivals(honest))[1:].all()
    monkeypatch.setattr(claims, "_MOST_UNBORNE", np.inf)
    assert set(solve(hearing_everyone(honest, times), scheme, 25).short_cells) - {"pico-1"}


def test_honest_cells_are_believed_even_ten_on_one_mast():
    def doubted(reports):
        return Measurements.read(reports, None, Settings()).doubted

    for seed in range(2):
        for topology in (city(100, seed, shadowing_db=8), hetnet(15, seed), hexagons(20, seed)):
            assert doubted(topology.reports(1.0)) == ()
    users = [{"signal_dbm": -70, "floor_dbm": -99, "neighbours": dict.fromkeys("abcdefghij", -70)}]
    mast = [Report(cell=cell, arrival_rate=1, packet_bits=1, users=users) for cell in "abcdefghij"]
    assert doubted(mast) == ()
    unheard = {"users": None, "efficiency": [{"with": [], "bps_hz": 1}]}
    assert doubted([mast[0], *(Report(**r.model_dump() | unheard) for r in mast[1:])]) == ()


def failing_for(cell, function):
    def failing(first, *rest):
        if cell in getattr(first, "problem", first).network.cells:
            raise FloatingPointError("asked to fail")
        return function(first, *rest)

    return failing


@pytest.mark.parametrize("options", [{}, {"scheme": "conservative", "power_control": True}])
def test_a_fault_in_one_component_holds_only_that(monkeypatch, options):
    @cache
    def network(seed):
        parts = (loaded(k, 4, 0.7, prefix=f"n{k}-") for k in range(2))
        whole = ref.joined(*parts)
        factor = np.random.default_rng(seed).uniform(0.2, 1.1, 8)
        return ref.with_rates(whole, ref.arrivals(whole) * factor).reports

    settings, troubled, calm = Settings(**options), Solver(), Solver()
    before, _ = (solver.solve(network(0), CARRIER, settings) for solver in (troubled, calm))
    usual = calm.solve(network(1), CARRIER, settings)
    with monkeypatch.context() as patch:
        patch.setattr(select, "solve", failing_for("n0-0", select.solve))
        patch.setattr(select, "yardstick", failing_for("n0-0", select.yardstick))
        plan = troubled.solve(network(1), CARRIER, settings)
        assert troubled.score(network(1), CARRIER, settings, plan.masks).cells["n1-0"].load < 1
        with pytest.raises(FloatingPointError):
            Solver().solve(network(1)[:4], CARRIER, settings)
    assert plan.failed_cells == ("n0-0", "n0-1", "n0-2", "n0-3")
    assert "n0-3, so their masks stay: FloatingPointError" in " ".join(plan.notes)
    assert plan.lower_bound_s is None
    for prefix, moves in (("n0", False), ("n1", True)):
        own = [cell for cell in plan.masks if cell.startswith(prefix)]
        assert any(usual.masks[cell] != before.masks[cell] for cell in own)
        assert any(plan.masks[cell] != before.masks[cell] for cell in own) == moves

    monkeypatch.setattr(proofs, "headroom", lambda *_: 1 / 0)
    plan = troubled.solve(network(1), CARRIER, settings)
    assert (plan.failed_cells, plan.headroom, plan.short_cells) == (None, None, ())
    assert "ZeroDivisionError" in " ".join(plan.notes)


def at_the_edges(random, cell, cells):
    """Each field is at an end of its range as often as not."""

    def pick(usual, *edges):
        return usual if random.random() < 0.6 else edges[random.integers(len(edges))]

    def some():
        return [other for other in [*cells, "foreign"] if random.random() < 0.6]

    fields = {
        "cell": cell,
        "arrival_rate": pick(10, 0, 5e-324, 1e-12, 1e15),
        "packet_bits": pick(1e6, 1, 1e15),
        "per_user": bool(random.integers(2)),
        "interval_s": pick(5, None, 5e-324, 1e6),
        "backlog_packets": pick(None, 0, 5e-324, 1e15),
        "utilisation": pick(0.3, None, 0, 5e-324, 1),
        "served_bps": pick(None, 0, 5e-324, 1e30),
        "mask": pick(None, "0000", "1000"),
        "power_offset_db": pick(None, -60, 60),
        "handover_offset_db": pick(None, -24, 24),
    }
    if random.random() < 0.3:
        sets = [[], some(), some(), [*cells, "foreign"]]
        rows = [{"with": one, "bps_hz": pick(2, 0, 5e-324, 1e-9, 1000)} for one in sets]
        return Report(**fields, efficiency=rows)
    users = [
        {
            "weight": pick(1, 5e-324, 1e15, 0 if k else 1),
            "signal_dbm": pick(-70, -300, 300),
            "floor_dbm": pick(-95, -300, 300),
            "neighbours": {other: pick(-75, -300, 300) for other in some()},
        }
        for k in range(random.integers(1, 4))
    ]
    return Report(**fields, users=users)


def run_at_the_edges(scheme, seed):
    random = np.random.default_rng(seed)
    options = [
        {},
        {"link_model": "lte"},
        {"link_model": "attenuated", "scheduler": "worst-block"},
        {"power_control": True},
        {"objective": "sum-rate"},
        {"max_handover_offset_db": 6},
        {"contiguous": True},
    ][seed % 7]
    loop = OfflineLoop(Setup(carrier=Carrier(20e6, 4), settings=Settings(scheme=scheme, **options)))
    cells = list("abcde"[: random.integers(2, 6)])
    for period in range(3):
        decision = loop.period(5.0 * period, [at_the_edges(random, c, cells) for c in cells])
        plan = decision.solved or decision.plan
        json.loads(plan.to_json(), parse_constant=pytest.fail)
        assert not any("fail" in note or "fault" in note for note in plan.notes), plan.notes
        assert all("1" in decision.commands[cell].mask for cell in cells)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_reports_at_the_edges_of_every_range_get_a_plan(scheme):
    for seed in [*range(14), 88, 116]:  # the last two once divided by 0
        run_at_the_edges(scheme, seed)
