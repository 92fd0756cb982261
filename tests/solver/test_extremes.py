"""There is always a plan, and what it says of itself is true."""

import json

import numpy as np
import pytest
from pytest import approx

from controller import Carrier, Plan, Report, Settings, Snapshot, Solver, solve
from controller.protocol.parse import parse
from tests.solver import reference as ref
from tests.solver.networks import at_load, loaded

SCHEMES = ["conservative", "refined", "orthogonal", "full-reuse"]
every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def table_cell(cell, arrival_rate, alone, **with_each):
    rows = [{"with": [], "bps_hz": alone}]
    rows += [{"with": [name], "bps_hz": value} for name, value in with_each.items()]
    rows += [{"with": list(with_each), "bps_hz": min(with_each.values(), default=alone)}]
    return Report(cell=cell, arrival_rate=arrival_rate, packet_bits=1e6, efficiency=rows)


def of(*reports):
    return Snapshot(bandwidth_hz=20e6, reports=reports)


@every_scheme
def test_one_cell_is_an_mm1_queue(scheme):
    plan = solve(of(table_cell("a", 60, 5)), scheme, 4)
    assert (plan.delay_s, plan.mask_delay_s) == (approx(1 / 40), approx(1 / 40))
    assert (plan.masks, plan.headroom) == ({"a": "1111"}, approx(100 / 60))


@every_scheme
def test_no_traffic(scheme):
    plan = solve(ref.with_rates(ref.network(0, 4), [0] * 4), scheme, 8)
    assert (plan.delay_s, plan.headroom, plan.short_cells) == (0, None, ())
    assert {mask.count("1") for mask in plan.masks.values()} == {2 if scheme == "orthogonal" else 8}


@pytest.mark.parametrize("scheme", SCHEMES[:3])
def test_an_idle_cell_costs_nothing_and_keeps_a_block(scheme):
    plan = solve(of(table_cell("a", 60, 5, b=0.5), table_cell("b", 0, 5, a=0.5)), scheme, 20)
    assert plan.delay_s == approx(1 / 40)
    assert "1" in plan.masks["b"]
    assert plan.masks["b"].count("1") < 8  # so that `a` stays stable should `b` wake


@pytest.mark.parametrize("load", [0.999, 0.9999])
@pytest.mark.parametrize("seed", range(4))
def test_the_very_edge_is_solved_and_just_past_it_is_overload(seed, load):
    snapshot = loaded(seed, 6 + seed, load, tables=0.2)
    plan = solve(snapshot, "conservative")
    assert plan.status == "optimal"
    assert plan.delay_s == approx(ref.conservative_delay_s(snapshot, ref.pieces_of_patterns(plan)))
    assert solve(snapshot, "refined").delay_s <= plan.delay_s
    assert solve(at_load(snapshot, 2 - load), "conservative").status == "overloaded"


@pytest.mark.parametrize("scheme", SCHEMES[:2])
@pytest.mark.parametrize("blocks", [None, 50])
def test_overload_leaves_untouched_cells_served(scheme, blocks):
    """`d` and `e` fill 97% of the band between them, and hear the trouble only faintly."""
    snapshot = of(
        table_cell("a", 90, 5, b=0.1),
        table_cell("b", 90, 5, a=0.1),
        table_cell("d", 77, 5, e=0.1, b=4.999),
        table_cell("e", 19, 5, d=0.1),
    )
    plan = solve(snapshot, scheme, blocks)
    assert (plan.status, plan.delay_s, plan.short_cells) == ("overloaded", None, ("a", "b"))
    pieces = ref.pieces_of_masks(plan.masks) if blocks else ref.pieces_of_patterns(plan)
    rates = ref.worst_rates(snapshot, pieces)
    assert rates[:2] == approx([50, 50], abs=2.1)
    assert (rates[2:] > [77, 19]).all()
    assert bool(plan.notes) == (scheme == "refined")


@pytest.mark.parametrize("scheme", SCHEMES[:2])
@pytest.mark.parametrize("cells", [7, 40])
@pytest.mark.parametrize("absurd", [1e4, 1e15])
def test_absurd_traffic_starves_no_neighbour(scheme, cells, absurd):
    snapshot = loaded(3, cells, 0.5, heard=8)
    plan = solve(ref.with_rates(snapshot, [absurd, *ref.arrivals(snapshot)[1:]]), scheme, 50)
    assert plan.short_cells == ("c0",)
    assert max(row.load for cell, row in plan.cells.items() if cell != "c0") < 0.9
    assert plan.cells["c0"].share > 0.1


def test_a_cell_with_no_efficiency_falls_short_alone():
    plan = solve(of(table_cell("a", 1, 0, b=0), table_cell("b", 50, 5, a=1)), "conservative", 10)
    assert (plan.short_cells, plan.headroom, plan.cells["a"].load) == (("a",), 0, None)
    assert plan.cells["b"].share >= 0.9


def wild(seed, **options):
    """Random everything: sizes, loads over many orders of magnitude, limits and options."""
    random = np.random.default_rng(seed)
    cells = int(random.choice([2, 3, 5, 8, 24], p=[0.2, 0.25, 0.3, 0.15, 0.1]))
    heard = int(random.choice([1, 3, 8]))
    snapshot = ref.network(seed, cells, tables=random.choice([0, 0.4, 1]), heard=heard, **options)
    factor = 10 ** random.uniform(-1, 0.7) * 10 ** random.normal(
        0, random.choice([0, 0.5, 3]), cells
    )
    snapshot = ref.with_rates(
        snapshot, ref.arrivals(snapshot) * factor * (random.random(cells) > 0.15)
    )
    carrier = [
        Carrier(20e6),
        Carrier(20e6, 1),
        Carrier(20e6, 7),
        Carrier(20e6, 40),
        Carrier.lte(10e6),
    ][random.integers(5)]
    blocks, limits = carrier.blocks or 0, {}
    if blocks > 1 and random.random() < 0.6:
        first = int(random.integers(blocks))
        limits = {
            "pinned": {"c0": "0" * first + "1" * (blocks - first)} if random.random() < 0.5 else {},
            "forbidden": {"c1": {1, blocks - 1}} if random.random() < 0.5 else {},
            "min_share": {"c1": 0.4, "c2": 0.7} if random.random() < 0.4 else {},
            "contiguous": bool(random.random() < 0.3),
        }
    settings = Settings(
        scheme=SCHEMES[random.choice(4, p=[0.4, 0.4, 0.15, 0.05])],
        objective="sum-rate" if random.random() < 0.1 else "delay",
        link_model="attenuated" if random.random() < 0.2 else "shannon",
        weights={"c1": 10 ** random.uniform(-2, 2)} if random.random() < 0.3 else {},
        power_control=bool(random.random() < 0.2),
        cross_check=bool(random.random() < 0.5),
        **limits,
    )
    return Snapshot(bandwidth_hz=carrier.bandwidth_hz, reports=snapshot.reports), carrier, settings


def check_plan(snapshot, carrier, settings, plan):
    text = plan.to_json()
    json.loads(text, parse_constant=pytest.fail)
    assert parse(Plan, text).model_dump() == plan.model_dump()
    assert min(pattern.share for pattern in plan.patterns) > 0
    assert sum(pattern.share for pattern in plan.patterns) == approx(1, abs=1e-9)
    assert (plan.status == "overloaded") == (plan.delay_s is None)
    for cell, mask in (plan.masks or {}).items():
        assert mask == settings.pinned.get(cell, mask)
        assert len(mask) == carrier.blocks and "1" in mask
        assert all(mask[block] == "0" for block in settings.forbidden.get(cell, ()))
        assert carrier.share(mask) >= settings.min_share.get(cell, 0) - 1e-9
        assert not settings.contiguous or "0" not in mask.strip("0")
    whole = not any("coverage" in note for note in plan.notes)
    if plan.models == ("worst-case",) and ref.arrivals(snapshot).any() and whole:
        options = {"model": settings.link_model, "offsets_db": plan.power_offsets_db}
        expected = ref.conservative_delay_s(snapshot, ref.pieces_of_patterns(plan), **options)
        assert plan.delay_s == (expected and approx(expected, rel=1e-6))
        assert plan.delay_s is None or plan.headroom >= 1
        if plan.masks:
            pieces = ref.pieces_of_masks(plan.masks, carrier.block_shares)
            expected = ref.conservative_delay_s(snapshot, pieces, **options)
            assert plan.mask_delay_s == (expected and approx(expected, rel=1e-6))
    unlimited = not (settings.min_share or settings.contiguous or settings.power_control)
    if settings.scheme == "conservative" and len(snapshot.reports) <= 20 and unlimited:
        feasible = plan.headroom is None or plan.headroom > 1
        assert plan.status == ("optimal" if feasible else "overloaded")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first_seed", range(0, 120, 20))
def test_any_problem_gets_a_true_plan_within_its_limits(first_seed):
    solver = Solver()  # one for all, so that each also starts from an unrelated answer
    for seed in range(first_seed, first_seed + 20):
        snapshot, carrier, settings = wild(seed)
        check_plan(snapshot, carrier, settings, solver.solve(snapshot.reports, carrier, settings))
