"""What the paper says, and how each saying is put to the test."""

from statistics import fmean

from sim_bts.studies.paper import measures as m
from sim_bts.studies.paper.results import (
    BASELINES,
    BUSY,
    CELLS,
    HEAVY,
    LIGHT,
    LOADS,
    PROPOSED,
    SCHEMES,
)
from sim_bts.studies.paper.verdicts import Claim, Holds, Near

_NONE_EVER = Holds(0, 0, always=True)
_LIGHTEST, _HEAVIEST = LOADS[0], LOADS[-1]

_THEORY = (
    Claim(
        "The conservative optimum uses at most n patterns",
        "Theorem 1",
        "the most patterns at any rate",
        lambda d: max(map(m.patterns, m.planned(d, "conservative"))),
        Holds(most=CELLS, always=True),
        ".0f",
    ),
    Claim(
        "Any m cells split their own band into at most m patterns",
        "Corollary 1",
        "the number of sets that break it",
        m.crowded_subsets,
        _NONE_EVER,
        ".0f",
    ),
    Claim(
        "The refined approximation lies between the second-degree bounds",
        "Theorem 2",
        "the number of exceptions",
        lambda d: sum(bracket.cells_outside for bracket in d.brackets),
        _NONE_EVER,
        ".0f",
    ),
    Claim(
        "Both schemes reach the whole throughput region",
        "Theorem 3",
        "the number of failures at 99.9% of the region",
        lambda d: not d.reaches_edge,
        _NONE_EVER,
        ".0f",
    ),
    Claim(
        "Algorithm 1 reaches the optimum quickly",
        "a few iterations",
        "the most iterations to come within 1e-6",
        m.iterations,
        Holds(most=7),
        ".0f",
    ),
    Claim(
        "The real delay lies between the second-degree bounds",
        "by a sample-path argument",
        "the distance of its interval from the bounds",
        m.outside_bounds,
        Holds(most=0.01, always=True),
    ),
    Claim(
        "The conservative approximation is coarser than the second-degree upper bound",
        "at every rate",
        "the least ratio of the two",
        lambda d: min(b.conservative_s / b.upper_s for b in d.brackets),
        Holds(least=1, always=True),
        ".2f",
    ),
    Claim(
        "The refined approximation is close to the real delay",
        "quite accurate",
        "its largest error up to 90% of the region",
        lambda d: max(abs(b.refined_s / b.simulated_s - 1) for b in d.brackets),
        Holds(most=0.1),
    ),
    Claim(
        "The refined solver ends at one solution from any start",
        "always",
        "the spread of its delay over random starts",
        lambda d: max(d.restarts_s) / min(d.restarts_s) - 1,
        Holds(most=0.001, always=True),
        ".2%",
    ),
)

_DELAY = (
    Claim(
        "Orthogonal allocation becomes unstable",
        "past 27 packets/s",
        "its limit in packets/s",
        lambda d: d.limits.orthogonal,
        Near(27),
        ".1f",
    ),
    Claim(
        "Full reuse becomes unstable",
        "at 27 packets/s",
        "its simulated limit in packets/s",
        lambda d: d.limits.full_reuse_simulated,
        Near(27),
        ".1f",
    ),
    Claim(
        "Under full reuse a few cells saturate alone",
        "2 of 7",
        "the number of unstable cells at 1.1 times its limit",
        lambda d: d.saturated_cells,
        Holds(most=3),
        ".0f",
    ),
    Claim(
        "The proposed schemes carry more than either baseline",
        "a larger region",
        "their gain over the better one",
        lambda d: d.limits.region / max(d.limits.orthogonal, d.limits.full_reuse_simulated) - 1,
        Holds(least=0.05),
    ),
    Claim(
        "Conservative is faster than orthogonal",
        "always",
        "its worst lag at any rate",
        lambda d: m.worst_excess(d, "conservative", ["orthogonal"]),
        _NONE_EVER,
    ),
    Claim(
        "Refined is the fastest of the four",
        "always",
        "its worst lag at any rate",
        lambda d: m.worst_excess(d, "refined", SCHEMES[1:]),
        _NONE_EVER,
    ),
    Claim(
        "In light traffic refined cuts conservative's delay",
        "about 60%",
        f"the cut at {LIGHT} packets/s",
        lambda d: m.cut_at(d, LIGHT, ["conservative"]),
        Near(0.6),
    ),
    Claim(
        "In heavy traffic the two schemes are alike",
        "a negligible difference",
        f"their difference at {_HEAVIEST:.0%} of the region",
        lambda d: abs(m.cut(*(d.near_edge[scheme].delay_s for scheme in PROPOSED))),
        Holds(most=0.1),
    ),
    Claim(
        "In heavy traffic the schemes are far ahead of the baselines",
        "significant gains",
        f"refined's cut of the better baseline's delay at {HEAVY} packets/s",
        lambda d: m.cut_at(d, HEAVY, BASELINES),
        Holds(least=0.2),
    ),
)

_ALLOCATIONS = (
    Claim(
        "The conservative optimum uses exactly n patterns",
        "7 for 7 cells",
        "the part of the rates at which it does",
        lambda d: fmean(m.patterns(plan) == CELLS for plan in m.planned(d, "conservative")),
        Holds(least=0.9),
    ),
    Claim(
        "The refined optimum uses few more than n patterns",
        "very close to n",
        "the most patterns at any rate",
        lambda d: max(map(m.patterns, m.planned(d, "refined"))),
        Holds(most=CELLS + 3),
        ".0f",
    ),
    Claim(
        "In light traffic refined is near full reuse",
        "close to it",
        f"a cell's mean share of the band at {LIGHT} packets/s",
        lambda d: float(d.at_rate["refined", LIGHT].allocation.cell_share.mean()),
        Holds(least=0.9),
    ),
    Claim(
        "On a line, a much busier cell gets more band than its neighbour",
        "traffic-aware",
        "the part of pairs, one twice as busy, in which it does",
        m.line_busier_gets_more,
        Holds(least=0.5),
    ),
    Claim(
        "On a line, neighbours keep apart and other cells reuse",
        "topology-aware",
        "the extra overlap of cells that are not neighbours",
        m.line_reuse_at_a_distance,
        Holds(least=0.1),
    ),
    Claim(
        "Conservative keeps a macro apart from the picos",
        "at all loads",
        "the largest part of its band that is shared",
        lambda d: max(m.macro_overlap(d, "conservative", load) for load in LOADS),
        Holds(most=0.05),
    ),
    Claim(
        "Refined lets the macro share in light traffic",
        "part of the spectrum",
        f"the part of its band that is shared at {_LIGHTEST:.0%} of the region",
        lambda d: m.macro_overlap(d, "refined", _LIGHTEST),
        Holds(least=0.05),
    ),
    Claim(
        "Refined keeps the macro apart in heavy traffic",
        "orthogonal tiers",
        f"the part of its band that is shared at {_HEAVIEST:.0%} of the region",
        lambda d: m.macro_overlap(d, "refined", _HEAVIEST),
        Holds(most=0.05),
    ),
    Claim(
        "With a macro, refined is still the fastest",
        "similar delays",
        "its worst lag at any load",
        m.macro_excess,
        Holds(0, 0),
    ),
)

_QUEUES = (
    Claim(
        "In light traffic queues are mostly empty under every scheme",
        "90% of the time",
        f"the worst scheme's time empty at {LIGHT} packets/s",
        lambda d: 1 - max(m.utilisation(d, scheme, LIGHT) for scheme in SCHEMES),
        Near(0.9),
    ),
    Claim(
        "In light traffic refined is as busy as full reuse",
        "very similar",
        f"the difference in utilisation at {LIGHT} packets/s",
        lambda d: abs(
            m.utilisation(d, "refined", LIGHT) / m.utilisation(d, "full-reuse", LIGHT) - 1
        ),
        Holds(most=0.1),
    ),
    Claim(
        f"At {BUSY} packets/s both schemes are less busy than full reuse",
        "much lower",
        "the smaller cut in mean utilisation",
        lambda d: m.utilisation_saved(d, BUSY, "full-reuse"),
        Holds(least=0.1),
    ),
    Claim(
        f"At {BUSY} packets/s both schemes relieve full reuse's busiest cell",
        "much lower",
        "the smaller cut in its utilisation",
        lambda d: m.peak_utilisation_saved(d, BUSY),
        Holds(least=0.1),
    ),
    Claim(
        f"At {HEAVY} packets/s both schemes are less busy than orthogonal",
        "much lower",
        "the smaller cut in mean utilisation",
        lambda d: m.utilisation_saved(d, HEAVY, "orthogonal"),
        Holds(least=0.1),
    ),
    Claim(
        f"At {BUSY} packets/s both schemes have shorter queues than the baselines",
        "at all percentiles",
        "the most by which a baseline's CDF is higher",
        lambda d: m.cdf_shortfall(d, BUSY, PROPOSED, BASELINES),
        Holds(most=0.005),
        ".1%",
    ),
)

_POWER = (
    Claim(
        "Power control settles quickly",
        "very quickly",
        "the number of iterations to stay within 2%",
        m.power_iterations,
        Holds(most=4),
        ".0f",
    ),
    Claim(
        "The first power update cuts the delay of both schemes",
        "substantially",
        f"the smaller cut at {BUSY} packets/s",
        m.first_power_cut,
        Holds(least=0.1),
    ),
)

CLAIMS = (*_THEORY, *_DELAY, *_ALLOCATIONS, *_QUEUES, *_POWER)
