"""Whatever is done to the held-out steps, the fit that forecasts them is the same."""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pgre
from pgre.evaluation.held_out import as_seen_before
from pgre.fitting.driver import begin
from pgre.running.run import Schedule
from tests.samples import QUICK, assert_same_draws

COLUMNS = ["subject", "relation", "object", "time", "role", "their role"]
NAMES = [*"bdfhjl", "3", "20"]
READINGS = {
    "plain": {},
    "undirected": {"undirected": True},
    "two-mode": {"two_mode": True},
    "counted": {"counts": True},
    "top entities": {"top_entities": 5},
    "top relations": {"top_relations": 1},
    "attributes": {"entity_table": "role,their role"},
    "a table of some": {
        "entity_table": pd.DataFrame({"name": [*"zbdk"], "team": ["red", "red", "blue", "blue"]})
    },
    "covariates": {
        "entity_table": pd.DataFrame({"name": [*"zbdkfh"], "size": [3, 9, 4, 1, 7, 20]}),
        "pair_table": pd.DataFrame(
            {"subject": [*"bbbaacf"], "object": [*"dfabchh"], "km": range(7)}
        ),
        "step_table": pd.DataFrame({"year": range(2001, 2012), "rain": np.arange(11) ** 2 % 7}),
        "top_entities": 6,
    },
}


def past_events():
    rng = np.random.default_rng(0)
    ends = np.array([rng.choice(NAMES, 2, replace=False) for _ in range(70)])
    roles = np.where(ends > "e", "clerk", "")
    columns = ends[:, 0], rng.choice([*"pr"], 70), ends[:, 1], 2001 + np.arange(70) // 10, *roles.T
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def with_future(rows, **reading):
    later = pd.DataFrame([("b", "p", "d", 2009, "", ""), *rows], columns=COLUMNS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pgre.PgreWarning)
        return pgre.read(pd.concat([past_events(), later]), relation="relation", step=1, **reading)


anyone, role = st.sampled_from([*NAMES, *"ackz", "1"]), st.sampled_from(["", "clerk", "judge"])
row = st.tuples(anyone, st.sampled_from("opqr"), anyone, st.integers(2008, 2009), role, role)


@pytest.mark.parametrize("reading", READINGS)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(rows=st.lists(row, min_size=25, max_size=60))
def test_the_graph_that_is_fitted_is_the_same(reading, rows):
    one, other = (
        as_seen_before(with_future(each, **READINGS[reading]), 7, False)[0].until(7)
        for each in ([], rows)
    )
    assert one.same_links(other)
    assert not one.classes or one.classes.covariates == other.classes.covariates
    assert one.reading.get("closed") == other.reading.get("closed")


@pytest.mark.parametrize(
    "protocol", [{"ahead": 2}, {"ranking": True}, {"ranking": True, "frozen": True}], ids=str
)
@pytest.mark.slow
def test_the_draws_are_the_same(protocol, monkeypatch):
    fits, module = [], sys.modules[pgre.evaluate.__module__]
    finish = module.finish

    def watched(*arguments, **options):
        fits.append(pgre.Fit(*(finished := finish(*arguments, **options))))
        return finished

    monkeypatch.setattr(module, "finish", watched)
    crowd = [(name, "q", "a", time, "", "") for name in NAMES for time in (2008, 2009)]
    quiet, busy = (
        pgre.evaluate(replace(with_future(rows), split=(6, 7)), **protocol, **QUICK)
        for rows in ([], crowd)
    )
    assert_same_draws(*fits)
    assert fits[0].forecast(2).top(99).equals(fits[1].forecast(2).top(99))
    assert (quiet.arrival_links, busy.arrival_links) == (0, 16 if "ranking" in protocol else 8)
    assert quiet.table.iloc[:, :3].equals(busy.table.iloc[:, :3])


def test_declared_names_are_known_from_the_start(tmp_path):
    graph = with_future([("a", "q", "b", 2009, "", "")])
    assert "a" not in as_seen_before(graph, 7, False)[0].entities
    assert as_seen_before(graph, 7, True)[0].same_links(graph)
    assert graph.until(7).entities == graph.entities
    (tmp_path / "entity2id.txt").write_text("a\t0\nb\t1\nc\t2\n")
    (tmp_path / "train.txt").write_text("0\t0\t1\t0\n1\t0\t0\t1\n")
    (tmp_path / "test.txt").write_text("2\t0\t1\t2\n")
    assert as_seen_before(pgre.read(tmp_path), 2, False)[0].entities == ("a", "b", "c")


def test_a_choice_of_names_that_cannot_be_made_afresh_is_named():
    graph = replace(with_future([], top_entities=5), uncut=None)
    with pytest.warns(pgre.PgreWarning, match="chosen with the held-out steps"):
        as_seen_before(graph, 7, False)


def test_the_trial_behind_the_stacking_weight_knows_no_later_name():
    graph = with_future([("a", "q", "b", 2009, "", "")])
    trial = begin(graph, pgre.Model(), Schedule(30, 1, 1, 1, 0), "auto").trial.graph
    assert (set(trial.entities), trial.relations) == (set(NAMES), ("p", "r"))
