"""Chi-squared checks of draws against exact distributions.

A correct sampler fails one check with probability about ``FALSE_ALARM``. The suite makes under
1,000, so new seeds, or another processor's draws, fail it less than once in 1,000 times.
"""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-6

_FEWEST_EXPECTED = 20
_TAIL = np.array([1e-5, 1e-4, 1e-3, 3e-3, 1e-2])
_LEVELS = np.concatenate([_TAIL, np.linspace(0.025, 0.975, 39), 1 - _TAIL[::-1]])


def assert_frequencies(observed, weights):
    """Check multinomial counts, merging neighbouring cells until each expects enough."""
    observed, weights = np.ravel(observed), np.ravel(weights).astype(float)
    assert not observed[weights == 0].any(), "an impossible outcome was drawn"
    expected = weights / weights.sum() * observed.sum()
    starts, filled = [0], 0.0
    for cell, mass in enumerate(expected):
        filled += mass
        if filled >= _FEWEST_EXPECTED:
            starts.append(cell + 1)
            filled = 0.0
    if len(starts) <= 2:  # Nearly all the mass is in one cell, so count what fell outside it.
        top = expected.argmax()
        strays, mean = observed.sum() - observed[top], np.delete(expected, top).sum()
        assert stats.poisson.sf(strays - 1, mean) > FALSE_ALARM / 2
        assert stats.poisson.cdf(strays, mean) > FALSE_ALARM / 2
        return
    observed, expected = (np.add.reduceat(cells, starts[:-1]) for cells in (observed, expected))
    statistic = ((observed - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(statistic, len(observed) - 1) > FALSE_ALARM, (observed, expected.round())


def assert_follows(draws, distribution, above=-np.inf):
    """Check draws against a SciPy distribution, in quantile bins that start ``above`` a value."""
    edges = np.unique(np.maximum(distribution.ppf(_LEVELS), above))
    if draws.dtype == np.float32:  # Rounding moves no draw across the midpoint of two floats.
        below = edges.astype(np.float32)
        edges = np.unique((below.astype(float) + np.nextafter(below, np.float32(np.inf))) / 2)
    _assert_binned(draws, edges, distribution.cdf(edges))


def assert_positive_poisson(counts, rate):
    assert np.min(counts) >= 1
    poisson = stats.poisson(float(rate))
    edges = np.unique(np.maximum(poisson.ppf(_LEVELS), 1))
    _assert_binned(counts, edges, 1 - poisson.sf(edges) / poisson.sf(0))


def assert_uncorrelated(first, second):
    assert stats.spearmanr(np.ravel(first), np.ravel(second)).pvalue > FALSE_ALARM


def _assert_binned(draws, edges, cdf):
    draws = np.ravel(draws).astype(float)
    assert np.isfinite(draws).all()
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    assert_frequencies(observed, np.diff([0, *cdf, 1]))
