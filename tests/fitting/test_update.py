import numpy as np
import pandas as pd

import pgre
from tests.samples import QUICK

LONG = QUICK | {"warmup": 500, "draws": 1000}


def test_an_update_comes_close_to_a_refit(graph):
    earlier, last = pgre.fit(graph.until(7), **LONG), graph.to_frame().query("time == '2008'")
    updated, refit = earlier.update(last, draws=1000), pgre.fit(graph, **LONG)
    assert updated.graph.same_links(graph) and earlier.graph.n_steps == 7
    expected = refit.forecast().top(112)
    gap = updated.forecast().score(expected)["probability"] - expected["probability"]
    assert np.abs(gap).max() < 0.08


def test_new_entities_relations_and_gaps_are_taken_in(fit):
    events = pd.DataFrame(
        [("Mali", "visits", "Chad", 2010), ("Chad", "thanks", "Mali", 2010)],
        columns=["subject", "relation", "object", "time"],
    )
    updated = fit.update(events, progress=False)
    assert updated.graph.steps[-2:] == ("2009", "2010")
    leading = updated.forecast().top(1, relation="<i>hosts").iloc[0]
    assert (leading["subject"], leading["object"]) == ("Chad", "Mali")
