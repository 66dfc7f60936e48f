"""The published accuracy, on the quicker sets. `benchmarks/` measures all of it."""

import numpy as np
import pytest

import pgre

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("real_data")]


def test_the_papers_model_reproduces_its_table():
    # Each seed finds another mode, so only their mean is held to the table.
    runs = [pgre.evaluate("icews18-500", model="paper", seed=n, progress=False) for n in range(3)]
    assert np.mean([run.auc_roc for run in runs]) == pytest.approx(0.936, abs=0.006)
    assert np.mean([run.auc_pr for run in runs]) >= 0.198 - 0.015


@pytest.mark.parametrize(
    ("name", "auc_roc", "auc_pr"),
    [("icews18-500", 0.955, 0.305), ("wiki-500", 0.999, 0.995)],
)
def test_the_default_model_meets_its_targets(name, auc_roc, auc_pr):
    result = pgre.evaluate(name, progress=False)
    assert result.auc_roc >= auc_roc and result.auc_pr >= auc_pr
    assert result.expected_links == pytest.approx(result.observed_links, rel=0.25)
