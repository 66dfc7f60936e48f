from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

import pgre
from pgre.compiling import compilations, uncached
from pgre.evaluation import next_step, ranking
from pgre.evaluation.baselines import Counts
from pgre.evaluation.ranking import outlooks, rank_step, ranked_steps
from tests import brute_force
from tests.brute_force import at_risk
from tests.kinds import KINDS, drawn_fit, graph_of_kind
from tests.samples import QUICK


@cache
def before_the_last(kind):
    return drawn_fit(graph_of_kind(kind).until(7))


def counting_scores(graph):
    past = np.delete(graph.to_dense()[:7], list(graph.unobserved), axis=0)
    past = past + past.swapaxes(2, 3) if graph.undirected else past
    decayed = np.tensordot(0.8 ** np.arange(len(past))[::-1], past, 1)
    pair = decayed.sum(axis=0) + decayed.sum(axis=0).T
    out, into = (decayed.sum(axis=end) + 0.05 * pair.sum(axis=0) for end in (2, 1))
    degrees = out[:, :, None] / out.max() * into[:, None] / into.max()
    return {
        "last_step": past[-1],
        "frequency": past.sum(axis=0),
        "decayed_counts": decayed + 0.05 * pair + 1e-6 * degrees,
    }


@pytest.mark.parametrize("kind", KINDS)
def test_the_last_step_is_scored_as_by_brute_force(kind, monkeypatch):
    monkeypatch.setattr(next_step, "_CELLS_A_BLOCK", 50)
    graph, earlier = graph_of_kind(kind), before_the_last(kind)
    figures = next_step.score_step(graph, 7, earlier.forecast()._outlook, False).figures
    links, cells = graph.to_dense() > 0, at_risk(graph, 7)
    probability = brute_force.probabilities(earlier, "predictive").mean(axis=0)
    unseen = cells & ~links[:7].any(axis=0)
    for method, score in (counting_scores(graph) | {"model": probability}).items():
        expected = [
            metrics.roc_auc_score(links[7][cells], score[cells]),
            metrics.average_precision_score(links[7][cells], score[cells]),
            metrics.average_precision_score(links[7][unseen], score[unseen]),
        ]
        np.testing.assert_allclose(figures.loc[method][:3], expected, rtol=1e-6, err_msg=method)
    expected = metrics.log_loss(links[7][cells], probability[cells]), probability[cells].sum()
    np.testing.assert_allclose(figures.loc["model", ["log_loss", "expected_links"]], expected, 1e-4)


def test_an_evaluation_scores_the_fit_of_the_steps_before(graph, evaluation):
    earlier = pgre.fit(graph.until(7), **QUICK)
    figures = next_step.score_step(graph, 7, earlier.forecast()._outlook, False).figures
    np.testing.assert_allclose(evaluation.table, figures)
    assert evaluation.table["auc_pr"].idxmax() == "model"


def test_steps_that_were_not_recorded_are_not_scored(graph):
    hidden = replace(
        graph, links=graph.links[~np.isin(graph.links[:, 0], (5, 7))], unobserved=(5, 7)
    )
    scored = pgre.evaluate(hidden, backtest=2, **QUICK).by_step.index.unique("step")
    assert list(scored) == ["2005", "2007"]


def test_a_backtest_ends_in_the_plain_evaluation_and_validation_precedes_it(graph, evaluation):
    both = pgre.evaluate(graph, backtest=2, **QUICK)
    pd.testing.assert_frame_equal(both.by_step.loc["2008"], evaluation.table)
    validation = pgre.evaluate(graph, validation=True, **QUICK)
    pd.testing.assert_frame_equal(both.by_step.loc["2007"], validation.table)
    assert both.auc_pr == pytest.approx((evaluation.auc_pr + validation.auc_pr) / 2)


def test_a_backtest_compiles_one_sweep_for_all_its_steps():
    # On their own, fits of 18 to 20 of these steps are padded to different sizes.
    graph, before = pgre.demo_graph().until(21), compilations()
    with uncached():
        found = pgre.evaluate(graph, model="history", backtest=3, warmup=2, draws=4, chains=1)
    assert compilations() == before + 1
    assert tuple(found.by_step.index.unique("step")) == graph.steps[-3:]


@pytest.mark.parametrize("kind", KINDS)
def test_ranks_are_those_of_brute_force(kind, monkeypatch):
    monkeypatch.setattr(ranking, "_CELLS_A_BATCH", 30)
    graph, earlier = graph_of_kind(kind), before_the_last(kind)
    links, cells = graph.to_dense()[7], at_risk(graph, 7, once=False)
    ranks = rank_step(Counts.empty(graph).before(4).before(7), earlier.forecast()._outlook)
    rates = brute_force.rates(earlier, "predictive").mean(axis=0)
    for method, score in (counting_scores(graph) | {"model": rates}).items():
        ways = [(score, links, cells), [each.swapaxes(1, 2) for each in (score, links, cells)]]
        ways = [(score, links + links.swapaxes(1, 2), cells)] if graph.undirected else ways
        expected = []
        for scores, truth, held in ways:
            for relation, known, answer in np.argwhere(truth):
                wrong, row = (held & (truth == 0))[relation, known], scores[relation, known]
                expected.append(stats.rankdata(-np.r_[row[answer], row[wrong]])[0])
        assert sorted(ranks[method]) == sorted(expected), method


def turned_at(graph, step):
    links = graph.links.copy()
    links[links[:, 0] == step, 2:] = links[links[:, 0] == step, :1:-1]
    return replace(graph, links=links)


def all_probabilities(outlook):
    return [outlook.mean_probabilities(subject) for subject in range(outlook.n_entities)]


@pytest.mark.parametrize("frozen", [False, True])
def test_changing_the_future_cannot_change_a_forecast(graph, frozen):
    run = pgre.fit(graph.until(6), **QUICK)._run

    def forecasts(graph):
        steps = outlooks(graph, run, None, range(6, 8), "predictive", frozen)
        return [all_probabilities(outlook) for _, outlook in steps]

    first, second = forecasts(graph)
    np.testing.assert_array_equal(forecasts(turned_at(graph, 7)), [first, second])
    same, changed = forecasts(turned_at(graph, 6))
    np.testing.assert_array_equal(same, first)
    assert not np.allclose(changed, second, atol=0.1)


@pytest.mark.parametrize("protocol", [{}, {"ranking": True}, {"ranking": True, "frozen": True}])
def test_only_earlier_steps_decide_the_stacking_weight(graph, evaluation, protocol):
    later, earlier = (pgre.evaluate(turned_at(graph, n), **protocol, **QUICK) for n in (7, 6))
    assert later.stacking_weight == evaluation.stacking_weight != earlier.stacking_weight


def test_frozen_steps_join_the_history_and_teach_nothing(graph):
    fit = drawn_fit(graph.until(6), pgre.Model("history", step_scale=1))
    *_, (_, frozen) = outlooks(graph, fit._run, None, range(6, 8), "predictive", True)
    state = fit._run.pooled_snapshots()
    rates = sum(brute_force.past_rates(graph, fit.model, state, 7).values())
    cells = at_risk(graph, 7)
    found = np.stack(all_probabilities(frozen), axis=1)
    np.testing.assert_allclose(found[cells], -np.expm1(-rates).mean(axis=0)[cells], rtol=1e-4)


@pytest.mark.parametrize("frozen", [False, True])
def test_ranking_follows_the_sources_split(graph, frozen):
    split = replace(graph, split=(4, 6))
    assert (ranked_steps(split, True), ranked_steps(graph, False)) == (range(4, 6), range(7, 8))
    result = pgre.evaluate(split, ranking=True, frozen=frozen, **QUICK)
    assert list(result.by_step.index.unique("step")) == ["2007", "2008"]
    assert result.hits_at_1 < result.mrr < result.hits_at_10 == 1
    assert result.table["mrr"].idxmax() == "model" and ("frozen" in repr(result)) == frozen


def test_frozen_needs_ranking(graph):
    with pytest.raises(pgre.PgreError, match="--ranking too"):
        pgre.evaluate(graph, frozen=True)
