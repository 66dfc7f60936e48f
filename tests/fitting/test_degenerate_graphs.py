import numpy as np
import pytest

import pgre
from tests.samples import assert_same_draws


def graph_of(links, entities=3, relations=2, steps=3):
    names = (tuple(map(str, range(size))) for size in (entities, relations, steps))
    return pgre.Graph(*names, np.array(links))


FULL = np.argwhere(np.broadcast_to(1 - np.eye(3), (3, 2, 3, 3)))
GRAPHS = {
    "one step, one relation, two entities": graph_of([(0, 0, 0, 1)], 2, 1, 1),
    "an empty step and a relation with no links": graph_of([(0, 0, 0, 1), (2, 0, 1, 2)]),
    "full": graph_of(FULL),
}
CASES = [
    pytest.param(name, model, marks=() if model == "memory" else pytest.mark.slow)
    for name in GRAPHS
    for model in ("memory", "paper", "hierarchical")
]


@pytest.mark.parametrize(("name", "model"), CASES)
def test_a_degenerate_graph_goes_all_the_way(name, model, tmp_path):
    communities = 1 if name.startswith("one") else 4
    out = tmp_path / "fit.nc"
    fit = pgre.fit(
        GRAPHS[name], model=model, communities=communities, warmup=300, draws=50, out=out
    )
    assert_same_draws(pgre.load(out), fit)
    top = fit.forecast(2).top(3)
    assert top[["probability", "lower", "upper"]].stack().between(0, 1).all()
    assert name != "full" or top["probability"][0] > 0.5
    assert "Top forecasts" in pgre.report(fit, tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (graph_of([(0, 0, 0, 1)], steps=1), "at least one step to fit"),
        (graph_of([(0, 0, 0, 1)]), "holds no links"),
        (graph_of([(2, 0, 0, 1)]), "nothing to learn"),
        (graph_of(FULL), "every possible link"),
        (graph_of([(0, 0, 0, 1), (2, 0, 0, 1)], 20_000, 100), "--ranking"),
    ],
)
def test_what_cannot_be_scored_is_refused(graph, message):
    with pytest.raises(pgre.PgreError, match=message):
        pgre.evaluate(graph)


def test_a_job_too_large_for_memory_is_refused_with_its_cure():
    graph = graph_of([(0, 0, 0, 1)], relations=2000, steps=90_000)
    with pytest.raises(pgre.PgreError, match=r"needs about [\d,.]+ GB.*longer --step"):
        pgre.fit(graph, communities=5000)
