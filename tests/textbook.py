"""BACON as the paper has it, with no tuning and no care for singular data."""

import numpy as np
from scipy import stats


def quantile(x, q, w):
    order = np.argsort(x)
    x, reached = x[order], np.cumsum(w[order])
    i = min(np.searchsorted(reached, q * reached[-1]), len(x) - 1)
    return (x[i] + x[i + 1]) / 2 if reached[i] == q * reached[-1] and i + 1 < len(x) else x[i]


def _nearest(distances, count):
    subset = np.zeros(len(distances), bool)
    subset[np.argsort(distances, kind="stable")[:count]] = True
    return subset


def _mahalanobis(x, w, subset):
    inside = x[subset]
    if w is None:
        center = inside.mean(axis=0)
        covariance = (inside - center).T @ (inside - center) / (len(inside) - 1)
    else:
        center = np.average(inside, axis=0, weights=w[subset])
        covariance = (w[subset] * (inside - center).T) @ (inside - center) / (w[subset].sum() - 1)
    z = x - center
    return np.sqrt(((z @ np.linalg.inv(covariance)) * z).sum(axis=1))


def bacon(x, w=None, alpha=0.05, start="median", collect=4, majority=True, history=None):
    """The outliers and the distances. It raises on a cycle. Rounds are added to `history`."""
    n, p = x.shape
    if start == "mahalanobis":
        distances = _mahalanobis(x, w, np.ones(n, bool))
    else:
        median = np.median(x, axis=0) if w is None else [quantile(c, 0.5, w) for c in x.T]
        distances = np.linalg.norm(x - median, axis=1)
    subset = _nearest(distances, min(collect * p, n // 2))
    h, chi = (n + p + 1) // 2, np.sqrt(stats.chi2.isf(alpha / n, p))
    for _ in range(100):
        r = subset.sum()
        distances = _mahalanobis(x, w, subset)
        c = 1 + (p + 1) / (n - p) + 2 / (n - 1 - 3 * p) + max(0, (h - r) / (h + r))
        before, subset = subset, distances < c * chi
        if history is not None:
            history.append((subset.sum(), c * chi))
        if (subset == before).all():
            if r >= h or not majority:
                return ~subset, distances
            subset, majority = _nearest(distances, h), False
    raise RuntimeError("no convergence")


def _discrepancies(design, y, w, subset):
    root = np.sqrt(w[subset])
    q, r = np.linalg.qr(design[subset] * root[:, None])
    residuals = y - design @ np.linalg.solve(r, q.T @ (y[subset] * root))
    variance = (w * residuals**2)[subset].sum() / (w[subset].sum() - design.shape[1])
    leverage = w * ((design @ np.linalg.inv(r)) ** 2).sum(axis=1)
    return abs(residuals) / np.sqrt(variance * np.where(subset, 1 - leverage, 1 + leverage))


def regression(x, y, w=None, alpha=0.05, collect=4, original=False, intercept=True, history=None):
    """The outliers and the discrepancies."""
    n = len(x)
    design = np.column_stack([np.ones(n), x]) if intercept else x
    k = design.shape[1]
    collect = min(collect, n // k)
    outliers, distances = bacon(x, w, alpha, collect=collect)
    w = np.ones(n) if w is None else w
    subset = _nearest(distances, collect * k) if original else ~outliers
    for m in range(k + 1, collect * k + 1):
        subset = _nearest(_discrepancies(design, y, w, subset), m)
    majority = True
    for _ in range(100):
        r, t = subset.sum(), _discrepancies(design, y, w, subset)
        cutoff = stats.t.isf(alpha / (2 * (r + 1)), r - k)
        before, subset = subset, t < cutoff
        if history is not None:
            history.append((subset.sum(), cutoff))
        if (subset == before).all():
            if r >= (n + k + 1) // 2 or not majority:
                return ~subset, t
            subset, majority = _nearest(t, (n + k + 1) // 2), False
    raise RuntimeError("no convergence")
