"""A plan claims no more than holds, under any pair of options; and bad arguments get words."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller import Carrier, InputError, Settings, Solver, solve
from controller.allocation.colgen import conservative, linear
from controller.allocation.methods import baselines
from controller.allocation.problem.objective import mask_cost
from controller.allocation.problem.problem import Problem
from controller.cli.plan_view import show
from controller.delay import coupling
from controller.delay.lumped.model import LUMPED_CHAIN
from controller.delay.worst_case import WORST_CASE
from controller.model.allocation import Allocation
from controller.model.network import Network
from tests.solver import reference as ref
from tests.solver.networks import loaded
from tests.solver.test_extremes import SCHEMES, check_plan


@pytest.mark.parametrize(
    ("module", "name", "spoil", "options"),
    [
        (conservative, "solve", lambda s: replace(s, least_cost=s.least_cost * 10), {}),
        (conservative, "solve", lambda s: replace(s, least_cost=s.least_cost * 1.00001), {}),
        (linear, "sum_rate", lambda s: replace(s, most=s.most / 2), {"objective": "sum-rate"}),
    ],
)
def test_a_bound_on_the_wrong_side_is_no_proof(monkeypatch, module, name, spoil, options):
    snapshot, real = loaded(0, 5, 0.6), getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: spoil(real(*arguments)))
    plan = solve(snapshot, "conservative", **options)
    assert (plan.status, plan.lower_bound_s) == ("feasible", None)
    assert "nothing is proved" in plan.notes[-1]


def test_wrong_orthogonal_shares_are_not_optimal(monkeypatch):
    snapshot = loaded(0, 5, 0.2)
    monkeypatch.setattr(baselines, "_orthogonal_shares", lambda need, _: need / need.sum())
    plan = solve(snapshot, "orthogonal")
    assert plan.status == "feasible"
    assert plan.lower_bound_s < plan.delay_s


def test_a_person_reads_first_of_the_masks(capsys, tmp_path):
    tight, easy = loaded(0, 7, 0.995), loaded(0, 7, 0.5)
    for snapshot, word, first in [
        (tight, "overloaded", "Falling short"),
        (easy, "feasible", "masks"),
    ]:
        plan = solve(snapshot, "conservative", 10)
        assert (plan.status, plan.sent_status) == ("optimal", word)
        show(tmp_path / "s.json", snapshot, plan)
        title, line, *_ = capsys.readouterr().out.splitlines()
        assert title.endswith(word) and first in line
    assert solve(easy, "conservative").sent_status == "optimal"


OPTIONS = {
    "pinned": {"c0": "0000110000"},
    "forbidden": {"c1": {0, 6}, "c2": set(range(3, 10))},
    "min_share": {"c1": 0.3, "c3": 0.2},
    "contiguous": True,
    "weights": {"c2": 5.0},
    "power_control": True,
    "objective": "sum-rate",
    "cross_check": True,
    "link_model": "attenuated",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_pair_of_options(scheme):
    snapshot, carrier = loaded(1, 4, 0.1), Carrier(20e6, 10)
    for pair in itertools.combinations(OPTIONS, 2):
        settings = Settings(scheme=scheme, **{name: OPTIONS[name] for name in pair})
        plan = Solver().solve(snapshot.reports, carrier, settings)
        check_plan(snapshot, carrier, settings, plan)
        assert not plan.short_cells, pair
        if scheme == "orthogonal":
            assert max(len(cells) for cells, _ in ref.pieces_of_masks(plan.masks)) == 1, pair


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 9])
@pytest.mark.parametrize("contiguous", [False, True])
def test_orthogonal_masks_within_limits_against_trying_them_all(seed, contiguous):
    snapshot, random = loaded(seed, 3, 0.15), np.random.default_rng(seed)
    forbidden = {f"c{i}": set(random.choice(7, 2).tolist()) for i in range(2)}
    min_share = {"c0": 0.25, "c2": random.choice([0.25, 0.4])}
    limits = {"forbidden": forbidden, "min_share": min_share, "contiguous": contiguous}
    plan = solve(snapshot, "orthogonal", 8, **limits)
    on = np.array(list(itertools.product(range(4), repeat=8)))[:, None] == np.arange(3)[:, None]
    share = on.mean(axis=2)
    legal = (share >= [0.25, 0.1, min_share["c2"]]).all(axis=1)
    for i in range(2):
        legal &= ~on[:, i, list(forbidden[f"c{i}"])].any(axis=1)
    if contiguous:
        legal &= (on[..., 0] + (on[..., 1:] & ~on[..., :-1]).sum(axis=2) == 1).all(axis=1)
    assert legal.any() == (plan.notes == ())
    alone = ref.rate_table(snapshot, [{f"c{i}"} for i in range(3)]).diagonal()
    spare = share[legal] * alone - ref.arrivals(snapshot)
    if (stable := (spare > 0).all(axis=1)).any():
        least_s = np.average(1 / spare[stable], 1, ref.arrivals(snapshot)).min()
        assert plan.mask_delay_s == approx(least_s)


@pytest.mark.parametrize("contiguous", [False, True])
def test_orthogonal_cells_keep_apart_beside_one_that_holds_the_whole_band(contiguous):
    plan = solve(
        loaded(0, 5, 0.1), "orthogonal", 20, pinned={"c0": "1" * 20}, contiguous=contiguous
    )
    assert [len(cells) for cells, _ in ref.pieces_of_masks(plan.masks)] == [2] * 20
    assert "Pinned masks" in plan.notes[0]


@pytest.mark.parametrize("contiguous", [False, True])
def test_minimum_shares_that_do_not_fit_overlap_as_little_as_they_can(contiguous):
    shares = {"c0": 0.5, "c1": 0.3}
    plan = solve(loaded(0, 7, 0.1), "orthogonal", 10, min_share=shares, contiguous=contiguous)
    assert [mask.count("1") for mask in plan.masks.values()] == [5, 3, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("model", [WORST_CASE, LUMPED_CHAIN, coupling.LOAD_COUPLING])
def test_a_delay_models_prices_are_the_slopes_of_its_cost(monkeypatch, model):
    monkeypatch.setattr(coupling, "_TOLERANCE", 1e-12)
    network = Network.from_reports(loaded(3, 5, 0.2).reports, 20e6)
    problem, everything = Problem.plain(network), Allocation(np.ones((1, 5), bool), np.ones(1))
    arguments = (everything, mask_cost(problem), problem.always_on)

    def cost(cell, factor):
        links = network.links
        scale = np.repeat(np.where(np.arange(5) == cell, factor, 1), np.diff(links.group_start))
        scaled = replace(network, links=links._replace(weight=links.weight * scale))
        return model.evaluate(scaled, *arguments).cost

    expected = [(cost(cell, 0.995) - cost(cell, 1.005)) / 0.01 for cell in range(5)]
    assert model.prices(network, *arguments) == approx(expected, rel=3e-3)


def _score(masks, blocks=4, **more):
    return Solver().score(
        ref.network(0, 2).reports, Carrier(20e6, blocks), Settings(), masks, **more
    )


def _solve(settings=None, **more):
    reports = ref.network(0, 2).reports
    return Solver().solve(reports, Carrier(20e6, 4), Settings(**settings or {}), **more)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: _score({"c0": "abcd"}), 'mask of "c0": got "abcd"'),
        (lambda: _score({"c0": 1111}), "write a text of 0 and 1"),
        (lambda: _score({"c0": "1"}, None), "give it a number of blocks"),
        (lambda: _score({}, power_offsets_db={"c0": math.nan}), "power offset of"),
        (lambda: _solve(held={"c0": "1é01"}), "write a text of 0 and 1"),
        (lambda: _solve(deadline_s=math.nan), "deadline_s"),
        (lambda: _solve(efficiency={"c0": 0}), 'efficiency of "c0"'),
        (lambda: _solve(held_power_db={"c0": math.inf}), "power offset of"),
        (lambda: _solve({"pinned": {"c0": 1111}}), "pinned mask of"),
        (lambda: _solve({"forbidden": {"c0": [1.5]}}), "use a whole number"),
        (lambda: Settings(seed=1.5), "seed: got 1.5; use a whole number"),
        (lambda: Carrier(math.nan), "bandwidth_hz: got NaN"),
        (lambda: Carrier(math.inf), "bandwidth_hz"),
        (lambda: Carrier("20e6"), "bandwidth_hz"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_arguments_with_an_obvious_meaning_get_it():
    assert _solve({"seed": 1.0}).masks == _solve({"seed": 1}).masks
    assert _solve({"forbidden": {"c0": [1.0]}}).masks["c0"][1] == "0"
    assert _score({}, None).cost == approx(_score({"c0": "1111"}).cost)
