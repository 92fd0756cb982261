"""The model written out slowly from its definition, sharing no code with the solver."""

import itertools
import math

import numpy as np
from scipy.integrate import quad

from controller import Report, Snapshot

BANDWIDTH_HZ = 20e6


def link(sinr, model):
    if model == "rayleigh":
        return quad(lambda fade: math.log2(1 + sinr * fade) * math.exp(-fade), 0, np.inf)[0]
    if model == "attenuated":
        return min(0.6 * math.log2(1 + sinr), 4.4) if sinr >= 0.1 else 0.0
    return math.log2(1 + sinr)


def rate(snapshot, report, sending, model="shannon", offsets_db=None):
    """Packets a second on the whole band while the cells `sending` transmit."""
    if report.cell not in sending:
        return 0.0
    known, offsets_db = {r.cell for r in snapshot.reports}, offsets_db or {}

    def on(name):
        return name != report.cell and (name in sending or name not in known)

    def mw(dbm, cell=None):
        return 10 ** ((dbm + offsets_db.get(cell, 0)) / 10)

    if report.efficiency:
        heard = {name for row in report.efficiency for name in row.with_ if on(name)}
        bps_hz = max(row.bps_hz for row in report.efficiency if heard <= set(row.with_))
    else:
        each = [
            link(
                mw(user.signal_dbm, report.cell)
                / (mw(user.floor_dbm) + sum(mw(d, c) for c, d in user.neighbours.items() if on(c))),
                model,
            )
            for user in report.users
        ]
        bps_hz = np.average(each, weights=[user.weight for user in report.users])
    return snapshot.bandwidth_hz * bps_hz / report.packet_bits


def subsets(cells):
    return [set(c) for k in range(len(cells) + 1) for c in itertools.combinations(cells, k)]


def rate_table(snapshot, patterns=None, **options):
    """`[pattern, cell]`, by default for every pattern."""
    patterns = subsets(cells_of(snapshot)) if patterns is None else patterns
    return np.array([[rate(snapshot, r, p, **options) for r in snapshot.reports] for p in patterns])


def cells_of(snapshot):
    return [report.cell for report in snapshot.reports]


def arrivals(snapshot):
    return np.array([report.arrival_rate for report in snapshot.reports])


def pieces_of_patterns(plan):
    return [(set(pattern.cells), pattern.share) for pattern in plan.patterns]


def pieces_of_masks(masks, widths=None):
    blocks = len(next(iter(masks.values())))
    widths = widths or [1 / blocks] * blocks
    return [({c for c, m in masks.items() if m[k] == "1"}, widths[k]) for k in range(blocks)]


def flow_tables(snapshot, patterns=None, **options):
    """For each cell, its flows' parts of the traffic and their rates, `[pattern, flow]`."""
    patterns = subsets(cells_of(snapshot)) if patterns is None else patterns
    for report in snapshot.reports:
        flows, parts = [report], np.ones(1)
        if report.per_user and report.users:
            users = [user for user in report.users if user.weight]
            flows = [report.model_copy(update={"users": (user,)}) for user in users]
            parts = np.array([user.weight for user in users])
        table = [[rate(snapshot, flow, p, **options) for flow in flows] for p in patterns]
        yield parts / parts.sum(), np.array(table)


def worst_rates(snapshot, pieces, **options):
    patterns, shares = zip(*pieces, strict=True)
    tables = flow_tables(snapshot, patterns, **options)
    with np.errstate(divide="ignore"):
        return np.array([1 / (parts / (np.array(shares) @ t)).sum() for parts, t in tables])


def per_user_optimum(snapshot, goal, weight=None, zones=None, **options):
    """The least `delay`, the most `headroom` or the most `sum-rate`, over every pattern."""
    import cvxpy as cp

    patterns, lam = subsets(cells_of(snapshot)), arrivals(snapshot)
    weight = np.ones(len(lam)) if weight is None else weight
    share, limits = 0, []
    for width, allows in zones or [(1, lambda pattern: True)]:
        places = np.eye(len(patterns))[:, [allows(pattern) for pattern in patterns]]
        x = cp.Variable(places.shape[1], nonneg=True)
        share, limits = share + places @ x, [*limits, cp.sum(x) == width]
    # Each cell's service rate over its traffic, 1 / ρ.
    room = cp.hstack(
        [
            cp.harmonic_mean((table / parts / len(parts) / own).T @ share)
            for own, (parts, table) in zip(lam, flow_tables(snapshot, **options), strict=True)
        ]
    )
    if goal == "delay":
        queued = cp.Problem(cp.Minimize(weight @ cp.inv_pos(room - 1)), limits).solve(cp.CLARABEL)
        return queued / (weight @ lam)
    if goal == "headroom":
        return cp.Problem(cp.Maximize(cp.min(room)), limits).solve(cp.CLARABEL)
    mbps = weight * lam * [report.packet_bits / 1e6 for report in snapshot.reports]
    return 1e6 * cp.Problem(cp.Maximize(mbps @ room), [*limits, 0.99 * room >= 1]).solve(
        cp.CLARABEL
    )


def conservative_delay_s(snapshot, pieces, **options):
    lam, r = arrivals(snapshot), worst_rates(snapshot, pieces, **options)
    lam, r = lam[lam > 0], r[lam > 0]
    return (lam / (r - lam)).sum() / lam.sum() if (r > lam).all() else None


def refined_delay_s(snapshot, pieces, always_on=frozenset()):
    """The lumped chain as a dense generator matrix."""
    busy = [report for report in snapshot.reports if report.arrival_rate > 0]
    states = [frozenset(s) for s in subsets([report.cell for report in busy])]
    index = {state: k for k, state in enumerate(states)}
    q, queue = np.zeros((len(states), len(states))), np.zeros(len(states))
    for state, report in itertools.product(states, busy):
        lam, here = report.arrival_rate, index[state]
        if report.cell in state:
            r = sum(x * rate(snapshot, report, b & (state | always_on)) for b, x in pieces)
            q[here, index[state - {report.cell}]] = r - lam
            queue[here] += r / (r - lam)
        else:
            q[here, index[state | {report.cell}]] = lam
    q -= np.diag(q.sum(axis=1))
    q[:, 0] = 1
    return np.linalg.solve(q.T, np.eye(len(states))[0]) @ queue / arrivals(snapshot).sum()


def headroom(snapshot, **options):
    import cvxpy as cp

    table, factor = rate_table(snapshot, **options), cp.Variable()
    x = cp.Variable(len(table), nonneg=True)
    limits = [cp.sum(x) == 1, table.T @ x >= factor * arrivals(snapshot)]
    return cp.Problem(cp.Maximize(factor), limits).solve(cp.CLARABEL)


def least_delay_s(snapshot, weight=1.0, zones=None, **options):
    """P1 over every pattern. `zones` pair a width with a test of the patterns allowed in it."""
    import cvxpy as cp

    patterns, lam = subsets(cells_of(snapshot)), arrivals(snapshot)
    table, rates, limits = rate_table(snapshot, **options)[:, lam > 0], 0, []
    for width, allows in zones or [(1, lambda pattern: True)]:
        rows = table[[allows(pattern) for pattern in patterns]]
        x = cp.Variable(len(rows), nonneg=True)
        rates, limits = rates + rows.T @ x, [*limits, cp.sum(x) == width]
    weighted = (weight * lam)[lam > 0]
    delay_s = weighted @ cp.inv_pos(rates - lam[lam > 0]) / weighted.sum()
    return cp.Problem(cp.Minimize(100 * delay_s), limits).solve(cp.CLARABEL) / 100


def with_rates(snapshot, rates):
    pairs = zip(snapshot.reports, rates, strict=True)
    reports = [report.model_copy(update={"arrival_rate": float(r)}) for report, r in pairs]
    return Snapshot(bandwidth_hz=snapshot.bandwidth_hz, reports=reports)


def network(seed, cells, *, tables=0.0, prefix="c", heard=None, per_user=0.0, most_users=3):
    """Cells at random in a square, with uneven traffic and packets, and one foreign neighbour."""
    random = np.random.default_rng(seed)
    names = [f"{prefix}{i}" for i in range(cells)]
    sites = random.uniform(0, 40 * math.sqrt(cells), (cells, 2))
    reports = []
    for i, name in enumerate(names):
        users = []
        for _ in range(random.integers(1, most_users + 1)):
            distance = np.hypot(*(sites - sites[i] - random.normal(0, 10, 2)).T)
            dbm = -30 - 30 * np.log10(distance + 3)
            near = [j for j in np.argsort(distance) if j != i][:heard]
            neighbours = {names[j]: dbm[j] for j in near} | {"foreign": -101.0}
            weight = random.uniform(0.5, 2)
            users.append(
                {"weight": weight, "signal_dbm": dbm[i], "floor_dbm": -99, "neighbours": neighbours}
            )
        form = {"users": users}
        if per_user and random.random() < per_user:
            form["per_user"] = True
        if random.random() < tables:
            named = [names[j] for j in near[:3]] + ["foreign"]
            rows = [s for s in subsets(named) if len(s) == len(named) or random.random() < 0.7]
            form = {
                "efficiency": [
                    {"with": sorted(s), "bps_hz": random.uniform(5, 8) / (0.5 + len(s))}
                    for s in rows
                ]
            }
        traffic = {"arrival_rate": random.uniform(2, 10), "packet_bits": random.uniform(5e5, 2e6)}
        reports.append(Report(cell=name, **traffic, **form))
    return Snapshot(bandwidth_hz=BANDWIDTH_HZ, reports=reports)


def joined(*snapshots):
    return Snapshot(bandwidth_hz=BANDWIDTH_HZ, reports=[r for s in snapshots for r in s.reports])
