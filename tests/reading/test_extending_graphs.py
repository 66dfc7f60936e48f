"""Later events join a graph on its own grid, and nothing old moves."""

import json

import pytest

from pgre.errors import PgreError, PgreWarning
from pgre.graph.graph import Graph
from pgre.reading.extend import extend
from pgre.reading.read import read

FIRST = "who,did,whom,on\nM,visit,N,13/01/2024\nN,visit,M,20/02/2024\n"
COLUMNS = {"subject": "who", "relation": "did", "object": "whom", "time": "on"}


@pytest.fixture
def graph(write):
    graph = read(write(FIRST), step="month", **COLUMNS)
    return Graph.from_metadata(json.loads(json.dumps(graph.metadata())), graph.links)


def test_new_events_are_read_as_the_first_were(graph, write):
    grown = extend(graph, write("on,whom,did,who\n12/04/2024,M,aid,A\n12/02/2024,N,visit,M\n"))
    assert (grown.entities, grown.relations) == (("M", "N", "A"), ("visit", "aid"))
    assert grown.steps == ("2024-01", "2024-02", "2024-03", "2024-04")
    assert grown.links.tolist() == [[0, 0, 0, 1], [1, 0, 0, 1], [1, 0, 1, 0], [3, 1, 2, 0]]
    assert "1 fell in steps that the graph already had" in " ".join(grown.notes)


def test_a_table_with_no_header_is_read_by_the_same_positions(write):
    graph = read(write("B,r,A,0\n"), subject=3, object=1)
    assert extend(graph, write("B,r,A,1\n")).links.tolist() == [[0, 0, 0, 1], [1, 0, 0, 1]]


def test_a_partly_covered_new_step_warns(graph, at):
    with pytest.warns(PgreWarning, match="2024-03, is only partly covered"):
        extend(graph, at("2024-03-01", "2024-03-02", "2024-03-04"))


def test_a_graph_built_directly(at):
    graph = Graph(("B0", "A"), ("r",), ("0", "1"), [[0, 0, 1, 0]])
    for new in (at(3), read(at(3)), at(3).drop(columns="relation")):
        assert extend(graph, new).links.tolist() == [[0, 0, 1, 0], [3, 0, 1, 0]]


def test_years_and_dates_mix(at):
    by_number, by_date = read(at(2020, 2021)), read(at("2020-12-31", "2021-12-31"))
    for graph in (by_number, by_date):
        for new in (at("2022-12-31"), at(2022), read(at(2022)), read(at("2022-12-31"))):
            assert extend(graph, new).steps == ("2020", "2021", "2022")


def test_names_that_were_cut_stay_out(write):
    graph = read(write("A,r,B,0\nB,r,A,0\nC,r,A,0\n"), top_entities=2)
    grown = extend(graph, write("A,s,B,1\nC,r,A,1\n"))
    assert (grown.entities, grown.relations) == (("A", "B"), ("r", "s"))
    assert "Left out 1 new event outside --top-entities." in grown.notes


@pytest.mark.parametrize(
    ("time", "options", "cause"),
    [
        ("2023-12-31", {}, "starts at step 2024-01"),
        (7, {}, "plain numbers"),
        ("2024-03-01", {"step": "day"}, "--step"),
        ("2024-03-01", {"stride": 1}, "no option"),
    ],
)
def test_events_that_do_not_fit(graph, at, time, options, cause):
    with pytest.raises(PgreError, match=cause):
        extend(graph, at(time), **options)
