"""Small invented files, each with the shape of a public one that is easy to misread."""

from contextlib import nullcontext
from pathlib import Path

import pytest

from pgre.errors import PgreError, PgreWarning
from pgre.reading.read import read

INPUTS = Path(__file__).parent / "inputs"
MILL = "Ashford Mill"
GDELT = {"subject": 7, "relation": 29, "object": 17, "time": 2}
# Options; entities, relations, steps and links; the first entity and step; any warning.
CASES = [
    ("weight_third.csv", {}, (8, 1, 4, 8), "11", "2024-01-01", None),
    ("out.konect_like", {}, (8, 1, 4, 8), "1", "2024-01-01", None),
    ("contacts_tij.dat", {}, (8, 1, 4, 8), "511", "20", None),
    ("wide_headerless.tsv", GDELT, (4, 2, 4, 8), MILL, "2024-03-01", None),
    ("index_column.tsv", {}, (4, 1, 6, 6), MILL, "2024-03-01", None),
    ("snap_comment_words.txt", {}, (4, 1, 6, 6), "0", "2024-01-01", None),
    ("ragged_features.csv", {}, (5, 1, 6, 6), "0", "0", None),
    ("tail_head.csv", {}, (4, 1, 5, 5), MILL, "1", "from 'head' to 'tail'"),
    ("events.jsonl", {}, (4, 1, 6, 6), MILL, "2024-03-01", None),
    ("relative_seconds.csv", {}, (4, 1, 8, 8), MILL, "30000", None),
    ("seasons.csv", {"time": "season"}, (4, 1, 3, 6), MILL, "2018/2019", None),
    ("seasons_short.csv", {}, (4, 1, 6, 6), MILL, "2004-05", None),
    ("open_end_code.csv", {}, (4, 1, 6, 16), MILL, "2001", None),
    ("mixed_units.csv", {}, (4, 1, 8, 8), MILL, "2024-01-01", "milliseconds and seconds"),
    ("old_dates_int96.parquet", {}, (3, 1, 3, 3), None, "1500", None),
    ("long_ids_one_null.parquet", {}, (3, 1, 3, 6), None, "1", None),
    ("near_names.csv", {}, (3, 2, 4, 4), MILL, "1", "'SUPPLIES'"),
    ("fast_packed.csv.bz2", {}, (3, 1, 3, 3), None, "1", None),
    ("interval_folder", {}, (4, 1, 5, 10), MILL, "2001", None),
    ("interval_folder_small_ids", {}, (4, 1, 5, 10), MILL, "2001", None),
    ("json_names_folder", {}, (5, 1, 5, 5), MILL, "0", None),
    ("id_first_folder", {}, (4, 1, 5, 5), MILL, "0", None),
    ("two_mode_ids.csv", {}, (6, 1, 4, 8), "0", "1", None),
    ("two_mode_one_hub.csv", {}, (6, 1, 6, 18), "1", "1", None),
    ("undirected.csv", {}, (5, 1, 8, 22), MILL, "1", "--undirected"),
    ("undirected.csv", {"undirected": True}, (5, 1, 8, 22), MILL, "1", None),
    ("zero_weight.csv", {}, (3, 1, 2, 12), MILL, "2001", "--value flow"),
    ("zero_weight.csv", {"value": "flow"}, (3, 1, 2, 2), MILL, "2001", None),
]


@pytest.mark.parametrize(("name", "options", "sizes", "entity", "step", "warning"), CASES)
def test_each_is_read_rightly(name, options, sizes, entity, step, warning):
    with pytest.warns(PgreWarning, match=warning) if warning else nullcontext():
        graph = read(INPUTS / name, **options)
    assert (graph.n_entities, graph.n_relations, graph.n_steps, graph.n_links) == sizes
    assert graph.steps[0] == step and entity in (None, graph.entities[0])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("wide_headerless.tsv", "(?s)7: 'Ashford.*--subject 7 --relation 29 --object 17 --time 2"),
        ("dup_ids_folder", "'Brindle Quay' and 'Elder Forge'"),
    ],
)
def test_what_cannot_be_told_is_refused(name, cause):
    with pytest.raises(PgreError, match=cause):
        read(INPUTS / name)


def test_their_kinds_and_codes():
    assert read(INPUTS / "out.konect_like").undirected
    assert read(INPUTS / "two_mode_one_hub.csv").is_object.tolist() == [False] * 5 + [True]
    pairs = read(INPUTS / "undirected.csv", undirected=True).links[:, 2:]
    assert len(set(map(tuple, pairs.tolist()))) == 3
    assert read(INPUTS / "wide_headerless.tsv", **GDELT).relations == ("04", "05")
