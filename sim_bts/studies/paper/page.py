"""The page: verdicts first, then every figure with its data."""

from collections import Counter
from collections.abc import Sequence

from controller.runtime.command import version
from sim_bts.studies.pages.figures import look
from sim_bts.studies.pages.page import Page
from sim_bts.studies.pages.tables import Marked, Rows
from sim_bts.studies.paper import curves, layouts
from sim_bts.studies.paper.claims import CLAIMS
from sim_bts.studies.paper.curves import Drops, Plot
from sim_bts.studies.paper.measures import patterns
from sim_bts.studies.paper.results import BUSY, LOADS, SHAPES, Drop
from sim_bts.studies.paper.verdicts import RULES, Claim, Finding, Verdict, judge

TITLE = "Traffic-driven spectrum allocation: the paper, put to the test"

_TONES: dict[Verdict, str] = {
    "reproduced": "good",
    "in part": "fair",
    "not reproduced": "bad",
    "not measured": "fair",
}
_FEW_DROPS = 20


def fill(page: Page, results: Sequence[Drop]) -> list[str]:
    """Write everything but `index.html` itself, and return the outcome in a few lines."""
    drops = {shape: [drop for drop in results if drop.job.shape == shape] for shape in SHAPES}
    typical = _typical_seed(drops)
    drops = {s: sorted(drops[s], key=lambda drop: drop.job.seed != typical) for s in SHAPES}
    _method(page, drops)
    outcome = _claims(page, drops)
    with look():
        _figures(page, drops)
    page.section("All runs")
    page.data("runs", _runs(results), "Every drop, scheme and rate, with its 95% interval:")
    return outcome


def _typical_seed(drops: Drops) -> int:
    """The median by how much cells interfere: a rule that knows nothing of the schemes."""
    ranked = sorted(drops["equal"], key=lambda drop: drop.limits.full_reuse_worst_case)
    return ranked[len(ranked) // 2].job.seed


def _method(page: Page, drops: Drops) -> None:
    group = drops[SHAPES[0]]
    typical, seeds = group[0].job, [drop.job.seed for drop in group]
    page.text(
        "This is Zhuang, Guo and Honig, “Traffic-Driven Spectrum Allocation in Heterogeneous "
        f"Networks” (arXiv 1408.6011), worked out again by bandplan {version()}. Every figure "
        "and verdict here was computed by this run."
    )
    page.text(
        f"The paper does not publish its drop of 7 cells, so this run uses {len(group)} random "
        f"ones, seeds {min(seeds)} to {max(seeds)}, with the paper's radio parameters and a "
        "continuous band. The paper says that each cell's traffic is proportional to its "
        "full-reuse rate, yet shows two cells saturating alone, which points to other traffic. So "
        "each drop runs under proportional traffic and under equal traffic. A simulation has "
        f"{typical.packets:,} packets after a warm-up, the same ones for every scheme. Figures of "
        f"a single drop show seed {typical.seed}: the median drop, ranked by the full-reuse rate "
        "of its weakest cell."
    )
    if len(group) < _FEW_DROPS:
        page.text("With so few drops, the verdicts are rough. Quote a full run.")


def _claims(page: Page, drops: Drops) -> list[str]:
    rows, each_drop = [], []
    findings: list[list[Finding]] = []
    for number, claim in enumerate(CLAIMS, 1):
        findings.append([])
        row: list[object] = [number, claim.text, claim.paper, f"{claim.what} is {claim.target}"]
        for shape, group in drops.items():
            values = [float(claim.measure(drop)) for drop in group]
            finding = judge(claim, values)
            findings[-1].append(finding)
            row += [finding.ours, Marked(finding.verdict, _TONES[finding.verdict])]
            each_drop += [
                (number, claim.what, shape, drop.job.seed, value)
                for drop, value in zip(group, values, strict=True)
            ]
        rows.append(row)

    outcome = []
    for shape, column in zip(SHAPES, zip(*findings, strict=True), strict=True):
        counts = Counter(finding.verdict for finding in column)
        tally = ", ".join(f"{counts[word]} {word}" for word in _TONES if counts[word])
        outcome.append(f"{curves.title(shape)}, {len(CLAIMS)} claims: {tally}.")
    page.section("What does not reproduce")
    page.text(" ".join(outcome))
    failures = [
        _failure(number, claim, pair)
        for number, (claim, pair) in enumerate(zip(CLAIMS, findings, strict=True), 1)
        if any(finding.verdict == "not reproduced" for finding in pair)
    ]
    page.bullets(failures or ["Every claim holds at least in part."])

    page.section("Claims")
    page.text(
        f"{RULES} Our figure is the median over the drops, with the 10th and 90th percentiles. A "
        "lag counts only if it is larger than the simulations' 95% intervals."
    )
    per_shape = [f"{name}, {shape}" for shape in SHAPES for name in ("Ours", "Verdict")]
    page.table("claims", Rows(("No.", "Claim", "Paper", "Test", *per_shape), rows))
    columns = ("claim", "measure", "traffic", "seed", "value")
    page.data("claims-by-drop", Rows(columns, each_drop), "Each claim's figure on each drop:")
    return outcome


def _failure(number: int, claim: Claim, findings: Sequence[Finding]) -> str:
    found = " and ".join(
        f"{finding.median} under {shape} traffic"
        for shape, finding in zip(SHAPES, findings, strict=True)
        if finding.verdict == "not reproduced"
    )
    return (
        f"The paper has it that {claim.text[0].lower()}{claim.text[1:]} (claim {number}; "
        f"{claim.paper}). Here, in the median, {claim.what} is {found}, not {claim.target}."
    )


def _figures(page: Page, drops: Drops) -> None:
    def show(name: str, plot: Plot, caption: str) -> None:
        page.figure(name, plot.figure, caption, plot.data)

    page.section("Networks")
    show(
        "topology",
        layouts.topology(drops[SHAPES[0]][0].job.seed),
        "Cells (triangles) stand at corners of hexagons. A user at each centre is served by the "
        "nearest cell, whose number it shows.",
    )
    show(
        "line",
        layouts.line(drops),
        "The one-dimensional example: seven cells at random on a line, with random traffic, "
        "and the parts of the band that each gets.",
    )
    page.section("Algorithm and approximations")
    show(
        "convergence",
        curves.convergence(drops),
        "Algorithm 1 as the paper states it, from full reuse or, where that is unstable, from a "
        "linear program's solution. Thin lines are the optima that bandplan's solver proves.",
    )
    show(
        "bounds",
        curves.bounds(drops),
        "Approximations, bounds and simulation for one fixed allocation: the conservative "
        f"optimum at {LOADS[-1]:.0%} of the throughput region.",
    )
    page.section("Delay")
    show(
        "delay",
        curves.delay(drops),
        "Delay of the four schemes: the median over all drops, with whiskers to the 10th and "
        "90th percentiles. A drop that is not shown to be stable counts as infinitely slow, "
        "so a line ends where most drops are unstable. The schemes are drawn a little apart.",
    )
    show(
        "limits",
        curves.limits(drops),
        "The most traffic that each scheme carries: a mark for each drop, and a line at the "
        "median. Full reuse can pass its worst-case figure, because idle cells do not interfere. "
        "It is granted every rate at which a run from empty queues does not show it unstable, "
        "which errs in its favour.",
    )
    page.section("Allocations")
    show(
        "allocations-picos",
        layouts.pico_allocations(drops),
        "Allocations for 7 picos, with traffic rising downwards. Each column of bars is a pattern.",
    )
    show(
        "allocations-macro",
        layouts.macro_allocations(drops),
        "Allocations for a macro (M) and 7 picos, at "
        f"{', '.join(f'{load:.0%}' for load in LOADS)} of the throughput region.",
    )
    page.section("Queues")
    show("utilisation", curves.utilisation(drops), "How much of the time each cell transmits.")
    show(
        "queue-lengths",
        curves.queue_lengths(drops),
        "The distribution of queue length over all cells. An unstable system has no such "
        "distribution: its curve shows only this run.",
    )
    page.section("Power control")
    show(
        "power",
        curves.power(drops),
        f"Allocation and power updated in turn, at {BUSY} packets/s. Each cell spreads its whole "
        "power over its part of the band, with no cap on the density, as in the paper. Dotted "
        "lines are the plans of bandplan's solver, which keeps its model's best iterate.",
    )


def _runs(results: Sequence[Drop]) -> Rows:
    rows = [
        (
            *(drop.job.shape, drop.job.seed, macros, scheme, run.rate, patterns(run.allocation)),
            *(run.planned_s, run.verdict),
            *((run.delay_s, run.error_s) if run.verdict == "stable" else (None, None)),
        )
        for drop in results
        for macros, runs in (
            (0, [(scheme, run) for (scheme, _), run in drop.at_rate.items()]),
            (0, list(drop.near_edge.items())),
            (1, [(scheme, run) for (scheme, _), run in drop.with_macro.items()]),
        )
        for scheme, run in runs
    ]
    columns = "traffic seed macros scheme rate patterns planned_s verdict delay_s error_s"
    return Rows(columns.split(), rows)
