"""The published accuracy of the default run."""

import numpy as np
import pytest

import pgre

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("real_data")]


@pytest.mark.parametrize(
    ("name", "seeds", "auc_roc", "least_auc_pr"),
    # Seeds differ on wiki-500 by as much as the tolerance, so only their mean is held to it.
    [("icews18-500", 1, 0.936, 0.183), ("wiki-500", 5, 0.998, 0.577)],
)
def test_the_papers_model_reproduces_its_table(name, seeds, auc_roc, least_auc_pr):
    runs = [pgre.evaluate(name, model="paper", seed=seed, progress=False) for seed in range(seeds)]
    assert np.mean([run.auc_roc for run in runs]) == pytest.approx(auc_roc, abs=0.006)
    assert np.mean([run.auc_pr for run in runs]) >= least_auc_pr


@pytest.mark.parametrize(
    ("name", "auc_roc", "auc_pr"),
    [("icews18-500", 0.955, 0.305), ("gdelt-500", 0.920, 0.322), ("wiki-500", 0.999, 0.995)],
)
def test_the_default_model_meets_its_targets(name, auc_roc, auc_pr):
    result = pgre.evaluate(name, progress=False)
    assert result.auc_roc >= auc_roc and result.auc_pr >= auc_pr
    assert result.expected_links == pytest.approx(result.observed_links, rel=0.25)
