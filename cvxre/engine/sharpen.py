"""Clarabel on a compiled cone program, with Newton steps to finish.

An interior-point method stalls near 1e-8 on second-order cones, too coarse to place a kink to 1e-4. Near
the optimum each cone can be traded for its tangent plane plus curvature in the objective. That is a
quadratic program, which Clarabel solves to 1e-12, and one or two such steps reach that on the original.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from cvxre._atoms import dense, small_dense
from cvxre._checks import Array

_MOST_FILL = 2e7


class _Conic(NamedTuple):
    """Minimise x'Px / 2 + c'x with b - A x in: zero cones, the positive orthant, second-order cones."""

    P: Any
    c: Array
    A: Any
    b: Array
    zero: int
    nonneg: int
    soc: tuple[int, ...]


def suits(data: dict[str, Any]) -> bool:
    dims = data["dims"]
    return not (dims.exp or dims.psd or dims.p3d or dims.pnd)


def solve(data: dict[str, Any], options: dict[str, Any]) -> Any:
    """A result in Clarabel's own layout. `data` is from CVXPY's `get_problem_data`."""
    size, dims = len(data["c"]), data["dims"]
    P = data["P"] if "P" in data else sparse.csc_array((size, size))
    conic = _Conic(P, data["c"], data["A"], data["b"], dims.zero, dims.nonneg, tuple(dims.soc))
    if not conic.soc:
        return _clarabel(conic, options, 1e-12)
    for tolerance in (1e-6, 1e-9):
        rough = _clarabel(conic, options, tolerance)
        if "Infeasible" in str(rough.status) or not max(rough.r_prim, rough.r_dual) < 1e-3:
            return rough
        if (finished := _finish(conic, rough, options, apex=100 * tolerance)) is not None:
            return finished
    return rough


def _clarabel(conic: _Conic, options: dict[str, Any], tolerance: float) -> Any:
    P = sparse.triu(conic.P, format="csc") if sparse.issparse(conic.P) else sparse.csc_array(np.triu(conic.P))
    A = sparse.csc_array(conic.A)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # The supernodal factorisation pays off only on large dense blocks. One thread keeps results repeatable.
    is_dense = A.nnz + 2 * P.nnz > max(50_000, 100 * len(conic.c))
    settings.direct_solve_method, settings.max_threads = "faer" if is_dense else "qdldl", 1
    for name, value in (options | dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)).items():
        setattr(settings, name, value)
    cones = [clarabel.ZeroConeT(conic.zero), clarabel.NonnegativeConeT(conic.nonneg)]
    cones += [clarabel.SecondOrderConeT(size) for size in conic.soc]
    if not is_dense:
        # Iterative refinement takes a third of the time, and most programs meet the tolerance without it.
        usual, settings.max_iter, settings.iterative_refinement_enable = settings.max_iter, 25, False
        quick = clarabel.DefaultSolver(P, conic.c, A, conic.b, cones, settings).solve()
        if str(quick.status) == "Solved":
            return quick
        settings.max_iter, settings.iterative_refinement_enable = usual, True
    return clarabel.DefaultSolver(P, conic.c, A, conic.b, cones, settings).solve()


def _finish(conic: _Conic, rough: Any, options: dict[str, Any], apex: float) -> Any:
    flat, sizes = conic.zero + conic.nonneg, np.array(conic.soc)
    A = small_dense(conic.A, 50_000)
    is_small = not sparse.issparse(A)
    P = dense(conic.P) if is_small else conic.P
    cones, offsets = A[flat:], conic.b[flat:]
    heads, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    is_tail = np.ones(len(owner))
    is_tail[heads] = 0

    def lengths(vector: Array) -> Array:
        return np.sqrt(np.add.reduceat((vector * is_tail) ** 2, heads))

    x, dual = np.array(rough.x), np.array(rough.z)[flat:]
    slack = offsets - cones @ x
    at_apex = (slack[heads] < apex) & (dual[heads] - lengths(dual) > 10 * slack[heads])
    apex_rows, smooth = np.flatnonzero(at_apex[owner]), np.flatnonzero(~at_apex)
    for _ in range(5):
        length = np.maximum(lengths(slack), 1e-12)
        normal = slack * is_tail / length[owner]
        if is_small:
            along = np.add.reduceat(normal[:, None] * cones, heads)
        else:
            along = sparse.csr_array((normal, np.arange(len(owner)), np.append(heads, len(owner)))) @ cones
            if np.sum(np.diff(along.indptr).astype(float) ** 2) > _MOST_FILL:
                return None
        rows = [cones[apex_rows], A[:flat], (cones[heads] - along)[smooth]]
        bend = np.where(at_apex, 0.0, np.maximum(dual[heads], 0) / length)
        curvature = _weighted_gram(cones, bend[owner] * is_tail) - _weighted_gram(along, bend)
        step = _clarabel(
            _Conic(
                P + curvature,
                conic.c + P @ x,
                np.vstack(rows) if is_small else sparse.vstack(rows, format="csc"),
                np.concatenate(
                    [slack[apex_rows], conic.b[:flat] - A[:flat] @ x, (slack[heads] - lengths(slack))[smooth]]
                ),
                len(apex_rows) + conic.zero,
                conic.nonneg + len(smooth),
                (),
            ),
            options,
            1e-12,
        )
        if "Solved" not in str(step.status):
            return None
        move = np.array(step.x)
        on_apex, on_flat, on_planes = np.split(np.array(step.z), [len(apex_rows), len(apex_rows) + flat])
        x = x + move
        slack, prices = offsets - cones @ x, np.zeros(len(sizes))
        prices[smooth] = on_planes
        dual = prices[owner] * (1 - is_tail - normal)
        dual[apex_rows] = on_apex
        if np.any((lengths(dual) > dual[heads] * (1 + 1e-6) + 1e-9)[at_apex]):
            return None
        # A step that the curvature did not hold back solves the linearised program, a relaxation.
        if np.max((lengths(slack) - slack[heads]) / (1 + length)) < 1e-12 and move @ (curvature @ move) < 1e-11:
            value = x @ (conic.c + conic.P @ x / 2)
            return SimpleNamespace(
                status="Solved",
                x=x,
                z=np.append(on_flat, dual),
                obj_val=value,
                solve_time=0.0,
                iterations=rough.iterations,
            )
    return None


def _weighted_gram(matrix: Any, weights: Array) -> Any:
    if not sparse.issparse(matrix):
        return matrix.T @ (weights[:, None] * matrix)
    weighted = sparse.csr_array(
        (matrix.data * np.repeat(weights, np.diff(matrix.indptr)), matrix.indices, matrix.indptr),
        matrix.shape,
    )
    return matrix.T @ weighted
