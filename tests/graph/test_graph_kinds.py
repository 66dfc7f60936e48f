"""A graph of any kind is checked, named, cut and saved whole."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pgre.errors import PgreError
from pgre.graph.checks import OPEN_END
from pgre.graph.graph import Graph

# The subjects 7 and 8, and the objects 7 and 9.
GRAPH = Graph(
    ("7", "8", "7", "9"),
    ("rates",),
    ("1", "2", "3"),
    [[2, 0, 1, 3], [0, 0, 0, 2], [0, 0, 0, 2]],
    is_object=[False, False, True, True],
    counts=[1, 2, 3],
    spans=[[0, 1], [1, OPEN_END], [0, OPEN_END], [0, 9]],
    attributes={"town": ("Ely", None, "Ely", "Rye")},
    unobserved=(1,),
)


def test_repeats_add_up_and_an_undirected_pair_has_one_order():
    assert GRAPH.to_frame().to_numpy().tolist() == [
        ["7", "rates", "7", "1", 5],
        ["8", "rates", "9", "3", 1],
    ]
    both = Graph(("A", "B"), ("r",), ("0",), [[0, 0, 1, 0], [0, 0, 0, 1]], undirected=True)
    assert both.links.tolist() == [[0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"undirected": True}, "--undirected and --two-mode"),
        ({"is_object": None}, "distinct names"),
        ({"is_object": [True]}, "shape"),
        ({"links": [[0, 0, 2, 0]], "counts": [1]}, "from a subject to an object"),
        ({"links": [[2, 0, 0, 2]], "counts": [1]}, "'7' to '7' at step 3 lies outside the span"),
        ({"unobserved": (0,)}, "unobserved step"),
        ({"unobserved": (3,)}, "outside the graph's steps"),
        ({"counts": [1, 0.5]}, "whole number"),
        ({"counts": [1, 1e12]}, "limit"),
        ({"spans": [[2, 1]] * 4}, "ends before it starts"),
        ({"attributes": {"town": ("Ely",)}}, "1 values for 4"),
    ],
)
def test_what_makes_no_sense_is_refused(change, cause):
    with pytest.raises(PgreError, match=cause):
        replace(GRAPH, **change)


def test_a_name_is_found_on_its_side():
    assert [GRAPH.entity_index(7, side) for side in ("subject", "object")] == [0, 2]
    assert GRAPH.entity_index("9") == 3
    for name, side, cause in [(7, None, "both"), (9, "subject", "only among the objects")]:
        with pytest.raises(PgreError, match=cause):
            GRAPH.entity_index(name, side)
    plain = Graph(("A", "Caf\u00e9"), ("r",), ("0",), [])
    assert plain.entity_index("Cafe\u0301", "object") == 1


def test_the_kind_survives_json_and_tells_graphs_apart():
    metadata = json.loads(json.dumps(GRAPH.metadata()))
    assert Graph.from_metadata(metadata, GRAPH.links, GRAPH.counts).same_links(GRAPH)
    for change in ({"counts": None}, {"spans": None}, {"attributes": {}}, {"unobserved": ()}):
        assert not replace(GRAPH, **change).same_links(GRAPH)


def test_the_kind_is_shown():
    assert "two-mode, with 2 subjects and 2 objects; 6 events counted" in repr(GRAPH)
    assert "<th>count</th>" in GRAPH._repr_html_()
    assert json.loads(json.dumps(GRAPH.summary()))["unobserved"] == ["2"]


def test_earlier_steps_keep_their_kind():
    first = GRAPH.until(1)
    assert (first.counts.tolist(), first.unobserved) == ([5], ())
    assert np.array_equal(first.spans, GRAPH.spans)


@pytest.mark.parametrize(
    ("steps", "cycle"),
    [
        (("2024-01-01 23:00", "2024-01-02 00:00"), 24),
        (("0", "86400"), 7),
        (("2023-Q4", "2024-Q1"), 4),
        (("2023", "2024"), None),
        (("nan", "inf"), None),
    ],
)
def test_the_names_of_the_steps_give_the_cycle(steps, cycle):
    assert Graph(("A", "B"), ("r",), steps, []).cycle == cycle
