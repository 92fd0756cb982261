"""The baselines, the throughput regions, and power control."""

import math

import numpy as np
import pytest
from pytest import approx

from controller import solve
from controller.allocation.bounds.headroom import throughput_factor
from controller.model.network import Network
from tests.solver import reference as ref
from tests.solver.networks import loaded, solving


@pytest.mark.parametrize("seed", range(3))
def test_the_orthogonal_closed_form_against_cvxpy(seed):
    snapshot = loaded(seed, 5, 0.3)
    plan = solve(snapshot, "orthogonal", 100, weights={"c1": 4})
    alone = [(1, lambda pattern: len(pattern) == 1)]
    expected = ref.least_delay_s(snapshot, np.array([1, 4, 1, 1, 1]), alone)
    assert (plan.status, plan.weighted_delay_s) == ("optimal", approx(expected, rel=2e-6))
    assert all(len(cells) == 1 for cells, _ in ref.pieces_of_masks(plan.masks))
    assert plan.mask_delay_s == approx(plan.delay_s, rel=0.02)


@pytest.mark.parametrize("scheme", ["conservative", "refined", "orthogonal", "full-reuse"])
def test_each_scheme_is_stable_up_to_the_edge_of_its_region(scheme):
    snapshot = ref.network(3, 6)
    factor = throughput_factor(Network.from_reports(snapshot.reports, 20e6), scheme)
    inside, outside = (
        solve(ref.with_rates(snapshot, ref.arrivals(snapshot) * factor * load), scheme)
        for load in (0.999, 1.001)
    )
    assert inside.status != "overloaded" == outside.status
    assert outside.short_cells


@pytest.mark.parametrize("blocks", [None, 25])
@pytest.mark.parametrize("cap_db", [2.0, 20.0])
def test_power_is_within_its_total_and_its_cap_and_the_delay_is_true(blocks, cap_db):
    snapshot = loaded(5, 6, 0.7)
    plan = solve(snapshot, "conservative", blocks, power_control=True, max_power_offset_db=cap_db)
    for cell, offset_db in plan.power_offsets_db.items():
        spread_db = -10 * math.log10(plan.cells[cell].share)
        assert min(spread_db, cap_db) - 0.011 <= offset_db <= min(spread_db, cap_db) + 1e-9
    pieces = ref.pieces_of_patterns(plan)
    expected = ref.conservative_delay_s(snapshot, pieces, offsets_db=plan.power_offsets_db)
    assert plan.delay_s == approx(expected)
    nominal = solve(snapshot, "conservative", blocks)
    assert plan.delay_s < (nominal.mask_delay_s if blocks else nominal.delay_s)
    assert (plan.status, plan.lower_bound_s) == ("feasible", None)


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
def test_power_settles_under_steady_traffic(scheme):
    snapshot, warm = loaded(5, 6, 0.7), solving(scheme, 50, power_control=True)
    plans = [warm(snapshot) for _ in range(4)]
    assert (plans[2].masks, plans[2].power_offsets_db) == (
        plans[3].masks,
        plans[3].power_offsets_db,
    )
    assert plans[3].mask_delay_s <= plans[0].mask_delay_s * 1.001


def test_cells_that_a_table_names_keep_nominal_power():
    snapshot = loaded(0, 8, 0.7, tables=0.15)
    tables = [report for report in snapshot.reports if report.efficiency]
    fixed = {name for r in tables for row in r.efficiency for name in (r.cell, *row.with_)}
    offsets = solve(snapshot, "conservative", power_control=True).power_offsets_db
    assert {offsets[cell] for cell in fixed - {"foreign"}} == {0}
    assert max(offsets.values()) > 0
