"""MinT as the textbook writes it, with every matrix in full."""

import itertools

import numpy as np
from scipy.optimize import lsq_linear


def summing(node):
    return np.vstack([*((node == k).any(axis=0) for k in range(node.max() + 1)), np.eye(node.shape[1])])


def dense_weights(weights, s, errors):
    if weights != "shrinkage":
        diagonals = {
            "ols": np.ones(len(s)),
            "structural": s.sum(axis=1),
            "variance": (errors**2).mean(axis=1),
        }
        return np.diag(diagonals[weights])
    x = (errors - errors.mean(axis=1, keepdims=True)) / errors.std(axis=1, keepdims=True)
    products = np.array([a * b for a, b in itertools.combinations(x, 2)])
    noise = products.var(axis=1, ddof=1).sum() / errors.shape[1]
    intensity = min(noise / (products.mean(axis=1) ** 2).sum(), 1)
    sample = np.cov(errors)
    return intensity * np.diag(np.diag(sample)) + (1 - intensity) * sample


def dense_mint(s, w, forecast, nonnegative):
    if not nonnegative.any():
        inverse = np.linalg.inv(w)
        return np.linalg.solve(s.T @ inverse @ s, s.T @ inverse @ forecast)
    whiten = np.linalg.inv(np.linalg.cholesky(w))
    bounds = np.where(nonnegative, 0, -np.inf), np.inf
    return np.column_stack(
        [lsq_linear(whiten @ s, whiten @ y, bounds, "bvls", tol=1e-14, max_iter=1000).x for y in forecast.T]
    )
