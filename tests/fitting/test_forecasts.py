import numpy as np
import pandas as pd
import pytest

import pgre
from pgre.forecasting import search
from pgre.forecasting.outlooks import future_outlook
from tests.brute_force import probabilities


def cells(graph, table):
    columns = zip(table["relation"], table["subject"], table["object"], strict=True)
    indices = [
        (graph.relation_index(r), graph.entity_index(i), graph.entity_index(j))
        for r, i, j in columns
    ]
    return tuple(np.array(indices).T)


def assert_top(table, graph, draws, allowed):
    best = np.sort(draws.mean(axis=0)[allowed])[::-1]
    np.testing.assert_allclose(table["probability"], best[: len(table)], rtol=1e-4)
    own = draws[:, *cells(graph, table)]
    assert allowed[cells(graph, table)].all()
    np.testing.assert_allclose(
        table[["lower", "upper"]].T, np.quantile(own, [0.05, 0.95], 0), atol=1e-5
    )


@pytest.mark.parametrize("rule", ["carry", "expected", "predictive"])
def test_each_rule_matches_brute_force(fit, graph, rule, monkeypatch):
    monkeypatch.setattr(search, "_ROWS_A_BATCH", 2)
    draws, anything = probabilities(fit, rule), np.ones((2, 8, 8), bool)
    table = fit.forecast(rule=rule).top(7)
    assert list(table) == ["subject", "relation", "object", "probability", "lower", "upper"]
    assert_top(table, graph, draws, anything)
    blocks = future_outlook(graph, fit._run, 1, rule).mean_probabilities(np.arange(8))
    np.testing.assert_allclose(
        blocks.swapaxes(0, 1) * (1 - np.eye(8)), draws.mean(axis=0), atol=1e-5
    )


def test_names_and_novelty_narrow_the_list(fit, graph):
    draws, forecast = probabilities(fit, "predictive"), fit.forecast()
    assert_top(forecast.top(5, new=True), graph, draws, ~graph.to_dense().any(axis=0))
    chosen = np.zeros((2, 8, 8), bool)
    chosen[1, [0, 4], 6] = True
    table = forecast.top(99, subject=["020", "Chad"], relation="visits", object="NA")
    assert len(table) == 2
    assert_top(table, graph, draws, chosen)
    assert len(forecast.top(999)) == 2 * 8 * 7


def test_a_past_step_shows_missing_and_surprising_links(fit, graph):
    draws, observed, past = (
        probabilities(fit, step=3),
        graph.to_dense()[3] > 0,
        fit.forecast(at=2004),
    )
    assert_top(past.missing(5), graph, draws, ~observed)
    least = np.sort(draws.mean(axis=0)[observed])[:3]
    np.testing.assert_allclose(past.surprising(3)["probability"], least, rtol=1e-4)
    with pytest.raises(pgre.PgreError, match="not been observed"):
        fit.forecast().missing()


def test_scores_keep_the_order_of_their_rows(fit):
    top = fit.forecast().top(4)[::-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(fit.forecast().score(top), top)


def test_memory_of_a_visit_fades_further_ahead(fit, graph):
    _, _, visitor, host = graph.links_at(7)[-1]
    triple = [(graph.entities[host], "<i>hosts", graph.entities[visitor])]
    next_step, later = (fit.forecast(ahead).score(triple)["probability"][0] for ahead in (1, 3))
    assert next_step > 0.6 > 0.4 > later
    assert fit.forecast(3).step == "2011"


def test_the_planted_memory_leads_the_weights(fit):
    leading = fit.memory_weights().iloc[0]
    assert tuple(leading[:3]) == ("visits", "reverse", "<i>hosts")
    assert 0.5 < leading["lower"] < leading["weight"] < leading["upper"]
    assert fit.memory_weights(by_trace=True)["trace"][0] == "decay 0"


def test_tables_of_structure_add_up(fit):
    np.testing.assert_allclose(fit.transitions().groupby("source")["share"].sum(), 1, rtol=1e-5)
    first, second = (fit.communities(chain=chain)["share"] for chain in (0, 1))
    assert first.sum() == pytest.approx(1) and first.is_monotonic_decreasing
    assert not np.allclose(first, second)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.forecast().top(subject="Chda"), "Nearest matches: 'Chad'"),
        (lambda fit: fit.forecast().score([("Chad", "visits", "Chad")]), "Self-links"),
        (lambda fit: fit.forecast().top(0), "at least 1"),
        (lambda fit: fit.forecast(0), "ahead"),
        (lambda fit: fit.forecast(interval=90), "between 0 and 1"),
        (lambda fit: fit.forecast(at="1999"), "no step '1999'"),
        (lambda fit: fit.communities(chain=2), "no chain 2"),
    ],
)
def test_mistakes_are_explained(fit, ask, message):
    with pytest.raises(pgre.PgreError, match=message):
        ask(fit)
