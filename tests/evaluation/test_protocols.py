from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

import pgre
from pgre.evaluation import next_step
from pgre.evaluation.ranking import outlooks, rank_step, ranked_steps
from pgre.forecasting.outlooks import future_outlook
from tests.brute_force import probabilities
from tests.samples import QUICK

OFF_DIAGONAL = np.broadcast_to(~np.eye(8, dtype=bool), (2, 8, 8))


@pytest.fixture(scope="module")
def earlier(graph):
    return pgre.fit(graph.until(7), **QUICK)


def counting_scores(past):
    decayed = np.tensordot(0.8 ** np.arange(len(past))[::-1], past, 1)
    pair = decayed.sum(axis=0) + decayed.sum(axis=0).T
    out, into = (decayed.sum(axis=end) + 0.05 * pair.sum(axis=0) for end in (2, 1))
    degrees = out[:, :, None] / out.max() * into[:, None] / into.max()
    return {
        "last_step": past[-1],
        "frequency": past.sum(axis=0),
        "decayed_counts": decayed + 0.05 * pair + 1e-6 * degrees,
    }


def test_the_last_step_is_scored_as_by_brute_force(graph, earlier, monkeypatch):
    monkeypatch.setattr(next_step, "_CELLS_A_BLOCK", 50)
    evaluation, links = pgre.evaluate(graph, **QUICK), graph.to_dense()
    scores = counting_scores(links[:7]) | {"model": probabilities(earlier, "predictive").mean(0)}
    unseen = OFF_DIAGONAL & ~links[:7].any(axis=0)
    for method, score in scores.items():
        everything = links[7][OFF_DIAGONAL], score[OFF_DIAGONAL]
        expected = [
            metrics.roc_auc_score(*everything),
            metrics.average_precision_score(*everything),
            metrics.average_precision_score(links[7][unseen], score[unseen]),
        ]
        np.testing.assert_allclose(evaluation.table.loc[method][:3], expected, rtol=2e-3)
    assert evaluation.expected_links == pytest.approx(scores["model"].sum(), rel=1e-4)
    assert evaluation.table["auc_pr"].idxmax() == "model"


def test_a_backtest_ends_in_the_plain_evaluation_and_validation_precedes_it(graph, evaluation):
    both = pgre.evaluate(graph, backtest=2, **QUICK)
    pd.testing.assert_frame_equal(both.by_step.loc["2008"], evaluation.table)
    validation = pgre.evaluate(graph, validation=True, **QUICK)
    pd.testing.assert_frame_equal(both.by_step.loc["2007"], validation.table)
    assert both.auc_pr == pytest.approx((evaluation.auc_pr + validation.auc_pr) / 2)


def test_ranks_are_those_of_brute_force(graph, earlier):
    links = graph.to_dense()
    rates = -np.log1p(-probabilities(earlier, "expected")).mean(axis=0)
    ranks = rank_step(graph, 7, future_outlook(earlier.graph, earlier._run, 1, "expected"))
    for method, score in (counting_scores(links[:7]) | {"model": rates}).items():
        expected = []
        for scores, truth in ((score, links[7]), (score.swapaxes(1, 2), links[7].swapaxes(1, 2))):
            for relation, known, answer in np.argwhere(truth):
                wrong = (truth[relation, known] == 0) & (np.arange(8) != known)
                row = scores[relation, known]
                expected.append(stats.rankdata(-np.r_[row[answer], row[wrong]])[0])
        assert sorted(ranks[method]) == sorted(expected), method


def test_changing_the_future_cannot_change_a_forecast(graph):
    links = graph.links.copy()
    links[links[:, 0] == 7, 2:] = links[links[:, 0] == 7, :1:-1]
    run = pgre.fit(graph.until(6), **QUICK)._run

    def forecasts(graph):
        steps = outlooks(graph, run, range(6, 8), "predictive")
        return [outlook.mean_probabilities(np.arange(8)) for _, outlook in steps]

    first, second = forecasts(graph)
    np.testing.assert_array_equal(forecasts(replace(graph, links=links)), [first, second])
    assert not np.allclose(first, second, atol=0.1)


def test_ranking_follows_the_sources_split(graph):
    split = replace(graph, split=(4, 6))
    assert (ranked_steps(split, True), ranked_steps(graph, False)) == (range(4, 6), range(7, 8))
    result = pgre.evaluate(split, ranking=True, **QUICK)
    assert list(result.by_step.index.unique("step")) == ["2007", "2008"]
    assert result.hits_at_1 < result.mrr < result.hits_at_10 == 1
    assert result.table["mrr"].idxmax() == "model"
