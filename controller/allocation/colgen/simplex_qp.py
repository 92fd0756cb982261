"""The Newton step of a master problem: minimise g·d + d·H·d / 2 with x + d on the simplex.

Two solvers take the same arguments. The direct one is an active-set method: from one step to the
next the support hardly changes, so it costs a small factorisation or two. OSQP takes over when
that stalls.
"""

import math

import numpy as np

from controller.model.compiled import Floats, Ints, kernel

_RIDGE = 1e-13  # H is singular when there are more patterns than cells


@kernel
def direct_step(hessian: Floats, slope: Floats, share: Floats) -> Floats:
    """The shares after the step."""
    count = len(share)
    point, gradient, in_use = share.copy(), slope.copy(), share > 0
    others = np.empty(count, np.int64)
    for _ in range(10 * count + 20):
        pivot, size = int(np.argmax(point)), 0
        for j in range(count):
            if in_use[j] and j != pivot:
                others[size] = j
                size += 1
        move = _face_minimum(hessian, gradient, pivot, others[:size])
        length, blocker = 1.0, -1
        for j in range(count):
            if point[j] + length * move[j] < 0:
                length, blocker = -point[j] / move[j], j
        for j in range(count):
            if move[j] != 0:
                point[j] = max(point[j] + length * move[j], 0.0)
                for k in range(count):
                    gradient[k] += length * move[j] * hessian[j, k]
        if blocker >= 0:
            point[blocker], in_use[blocker] = 0.0, False
            if length == 0:  # it came in and would leave at once: rounding is all that is left
                gradient[blocker] = np.inf
            continue
        entering, level = -1, np.inf
        for j in range(count):
            if in_use[j]:
                level = min(level, gradient[j])
        for j in range(count):
            if not in_use[j] and gradient[j] < level:
                entering, level = j, gradient[j]
        if entering < 0:
            break
        in_use[entering] = True
    return point


@kernel
def _face_minimum(hessian: Floats, gradient: Floats, pivot: int, others: Ints) -> Floats:
    """The best trade of share between the pivot and the others, signs aside, by Cholesky."""
    size = len(others)
    lower, solution = np.empty((size, size)), np.empty(size)
    corner = hessian[pivot, pivot]
    for a in range(size):
        i = others[a]
        ridge = _RIDGE * (hessian[i, i] + corner) + 1e-100
        for b in range(a + 1):
            j = others[b]
            entry = hessian[i, j] - hessian[i, pivot] - hessian[j, pivot] + corner
            for c in range(b):
                entry -= lower[a, c] * lower[b, c]
            lower[a, b] = entry / lower[b, b] if b < a else math.sqrt(max(entry, 0.0) + ridge)
        entry = gradient[pivot] - gradient[i]
        for c in range(a):
            entry -= lower[a, c] * solution[c]
        solution[a] = entry / lower[a, a]
    move = np.zeros(len(gradient))
    for a in range(size - 1, -1, -1):
        entry = solution[a]
        for c in range(a + 1, size):
            entry -= lower[c, a] * move[others[c]]
        move[others[a]] = entry / lower[a, a]
        move[pivot] -= move[others[a]]
    return move


def osqp_step(hessian: Floats, slope: Floats, share: Floats) -> Floats:
    """The shares after the step; unchanged if OSQP finds none."""
    import osqp
    from scipy import sparse

    count = len(share)
    scale = max(float(np.trace(hessian)) / count, 1e-300)  # to a unit mean diagonal
    solver = osqp.OSQP()
    solver.setup(
        P=sparse.csc_matrix(np.triu(hessian / scale)),
        q=(slope - hessian @ share) / scale,
        A=sparse.csc_matrix(np.vstack([np.ones(count), np.eye(count)])),
        l=np.r_[1.0, np.zeros(count)],
        u=np.r_[1.0, np.full(count, np.inf)],
        eps_abs=1e-9,
        eps_rel=1e-9,
        max_iter=20_000,
        adaptive_rho_interval=50,  # by count, not by the clock: the same input, the same step
        polishing=True,
        verbose=False,
    )
    solver.warm_start(x=share)
    result = solver.solve(raise_error=False)
    if "infeasible" in result.info.status or not np.isfinite(result.x).all():
        return share
    point = np.where(result.x > 1e-10, result.x, 0.0)
    return np.asarray(point / point.sum()) if point.any() else share
