"""The published accuracy, held with one seed of the default run."""

import pytest

import pgre

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("real_data")]


@pytest.mark.parametrize(
    ("name", "auc_roc", "least_auc_pr"), [("icews18-500", 0.936, 0.183), ("wiki-500", 0.998, 0.577)]
)
def test_the_papers_model_reproduces_its_table(name, auc_roc, least_auc_pr):
    result = pgre.evaluate(name, model="paper", progress=False)
    assert result.auc_roc == pytest.approx(auc_roc, abs=0.006)
    assert result.auc_pr >= least_auc_pr


@pytest.mark.parametrize(
    ("name", "auc_roc", "auc_pr"),
    [("icews18-500", 0.955, 0.305), ("gdelt-500", 0.920, 0.322), ("wiki-500", 0.999, 0.995)],
)
def test_the_default_model_meets_its_targets(name, auc_roc, auc_pr):
    result = pgre.evaluate(name, progress=False)
    assert result.auc_roc >= auc_roc and result.auc_pr >= auc_pr
    assert result.expected_links == pytest.approx(result.observed_links, rel=0.25)
