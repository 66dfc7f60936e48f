import numpy as np
import pytest

import pgre
from tests.samples import QUICK, assert_same_draws


def graph_of(links, entities=3, relations=2, steps=3):
    names = (tuple(map(str, range(size))) for size in (entities, relations, steps))
    return pgre.Graph(*names, np.array(links))


FULL = np.argwhere(np.broadcast_to(1 - np.eye(3), (3, 2, 3, 3)))
GRAPHS = {
    "one step": graph_of([(0, 0, 0, 1)], steps=1),
    "two steps": graph_of([(0, 0, 0, 1), (1, 1, 1, 0)], steps=2),
    "an empty step and a relation with no links": graph_of([(0, 0, 0, 1), (2, 0, 1, 2)]),
    "empty at both ends, with a gap": graph_of([(1, 0, 0, 1), (8, 0, 0, 1)], steps=10),
    "full": graph_of(FULL),
    # These have shapes of their own to compile.
    "one relation, two entities": graph_of([(0, 0, 0, 1)], 2, 1, 1),
    "a long gap": graph_of([(t, 0, 0, 1) for t in (0, 1, 2, 3, 398, 399)], steps=400),
}
CASES = [
    *((name, "memory") for name in list(GRAPHS)[:-2]),
    *(pytest.param(name, "memory", marks=pytest.mark.slow) for name in list(GRAPHS)[-2:]),
    *(
        pytest.param(name, model, marks=pytest.mark.slow)
        for name in list(GRAPHS)[:-2]
        for model in ("paper", "hierarchical", "history")
    ),
]


@pytest.mark.parametrize(("name", "model"), CASES)
@pytest.mark.slow
def test_a_degenerate_graph_goes_all_the_way(name, model, tmp_path):
    graph, out = GRAPHS[name], tmp_path / "fit.nc"
    communities = 1 if graph.n_relations == 1 else 3
    fit = pgre.fit(
        graph, model=model, communities=communities, warmup=200, draws=4, chains=2, out=out
    )
    assert_same_draws(pgre.load(out), fit)
    for forecast in (fit.forecast(), fit.forecast(2), fit.forecast(at=0)):
        top, totals = forecast.top(3), forecast.totals()
        assert top[["probability", "lower", "upper"]].stack().between(0, 1).all()
        assert 0 <= totals["expected"].iloc[-1] <= 12
        assert name != "full" or top["probability"][0] > 0.5
        if top["probability"][0]:
            assert forecast.explain(*top.iloc[0, :3])["share"].sum() == pytest.approx(1)
    assert name != "a long gap" or tuple(fit.forecast().top(1).iloc[0, :3]) == ("0", "0", "1")


@pytest.mark.parametrize("steps", [1, 2, 3])
def test_too_few_steps_to_hold_out_give_both_parts_the_same_weight(graph, steps):
    fit = pgre.fit(graph.until(steps), **QUICK)
    assert fit.summary()["stacking_weight"] == pytest.approx(0.5)
    assert 3 < fit.forecast().totals()["expected"].iloc[-1] < 40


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
