"""Solves the positive definite systems that overlapping groups of leaves give."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from tallycast.core.arrays import Floats


def solve_symmetric(matrix: sparse.csr_array, right: Floats) -> Floats:
    """Groups that overlap few others go first, so nested ones add no fill."""
    rows = sparse.csr_array(matrix)
    order = np.argsort(np.diff(rows.indptr), kind="stable")
    factors = splu(
        rows[order].tocsc()[:, order],
        permc_spec="NATURAL",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    solution = np.empty_like(right)
    solution[order] = factors.solve(right[order])
    return solution


def solve_dense(matrix: Floats, right: Floats) -> Floats:
    """NaN if the matrix is singular. The blocked solvers' threads stall a hundredfold on a busy machine."""
    if not len(matrix):
        return right
    solution, failed = lapack.dppsv(len(matrix), matrix[np.tri(len(matrix), dtype=bool)], right)
    return np.full_like(right, np.nan) if failed else np.asarray(solution, np.float64)
