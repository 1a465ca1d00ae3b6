"""BACON as one would first write it in NumPy."""

import numpy as np
from scipy import special


def outliers(x, alpha=0.05):
    n, p = x.shape
    subset = np.zeros(n, bool)
    subset[np.argsort(np.linalg.norm(x - np.median(x, axis=0), axis=1))[: 4 * p]] = True
    h, chi = (n + p + 1) // 2, np.sqrt(special.chdtri(p, alpha / n))
    while True:
        inside, r = x[subset], subset.sum()
        z = x - inside.mean(axis=0)
        distances = np.sqrt(((z @ np.linalg.inv(np.cov(inside.T))) * z).sum(axis=1))
        c = 1 + (p + 1) / (n - p) + 2 / (n - 1 - 3 * p) + max(0, (h - r) / (h + r))
        before, subset = subset, distances < c * chi
        if (subset == before).all():
            return ~subset
