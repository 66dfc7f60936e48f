import numpy as np
import pytest
from sklearn import metrics

from pgre.evaluation.metrics import Reliability, Separation, filtered_ranks


@pytest.mark.parametrize("levels", [1, 3, 50, 10**9], ids="{} distinct scores".format)
def test_blocks_give_scikit_learns_figures(levels):
    rng = np.random.default_rng(0)
    scores = (rng.integers(levels, size=5000) + 0.5) / levels
    linked = rng.random(5000) < scores / 4
    separation, reliability = Separation(scores[linked]), Reliability(scores[linked])
    for block in np.array_split(scores[~linked], 7):
        separation.add_others(block)
        reliability.add_others(block)
    assert separation.auc_roc() == pytest.approx(metrics.roc_auc_score(linked, scores))
    assert separation.auc_pr() == pytest.approx(metrics.average_precision_score(linked, scores))
    figures = reliability.figures()
    assert figures["log_loss"] == pytest.approx(metrics.log_loss(linked, scores))
    assert figures["brier"] == pytest.approx(metrics.brier_score_loss(linked, scores))
    assert figures["calibration_error"] == pytest.approx(3, rel=0.15)


def test_other_true_answers_are_filtered_and_ties_share_their_rank():
    scores = np.array([[9.0, 8, 5, 5, 5, 1], [0, 0, 0, 0, 0, 0]])
    ranks = filtered_ranks(scores, np.array([0, 0, 1]), np.array([0, 2, 4]))
    assert ranks.tolist() == [1, 3, 3.5]
