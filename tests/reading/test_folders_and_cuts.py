"""Benchmark folders, cutting a graph down, and the data sets known by name."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

from pgre.errors import PgreError, PgreWarning
from pgre.reading.read import read
from pgre.reading.sources import named

PLAIN = {
    "entity2id.txt": "Peru\t1\tx\r\nNA\t0\tx\r\nFiji\t3\tx\r\nNew Zealand\t2\tx\r\n",
    "relation2id.txt": "020\t0\nvisit\t1\n",
    "train.txt": "0\t0\t1\t24\t0\n0\t0\t1\t24\t0\n1\t1\t1\t24\t0\n1\t0\t0\t48\t0\n",
    "valid.txt": "1\t1\t2\t96\t0\n",
    "test.txt": "0\t0\t2\t120\t0\n",
}
SLICED = {
    "entity2id.txt": "Peru\t7\nFiji\t8\nChad\t9\n",
    "entity_map.txt": "9\t0\n7\t1\n",
    "relation2id.txt": "020\t4\n",
    "relation_map.txt": "4\t0\n",
    "train_sliced.txt": "0\t0\t1\t0\t0\n",
    "valid_sliced.txt": "1\t0\t0\t1\t0\n",
    "test_sliced.txt": "0\t0\t1\t2\t0\n",
}


@pytest.fixture
def folder(write):
    def folder(files, name="set"):
        paths = [write(text, f"{name}/{file}") for file, text in files.items()]
        return paths[0].parent

    return folder


def test_a_folder_keeps_what_it_declares(folder):
    graph = read(folder(PLAIN))
    assert graph.entities == ("NA", "Peru", "New Zealand", "Fiji")
    assert graph.steps == ("24", "48", "72", "96", "120")
    assert (graph.n_links, graph.split, graph.source) == (4, (3, 4), "set")
    assert read(graph) is graph


def test_sliced_names_go_through_the_maps(folder):
    graph = read(folder(SLICED))
    assert (graph.entities, graph.relations, graph.split) == (("Chad", "Peru"), ("020",), (1, 2))


def test_folders_without_name_files(folder):
    assert read(folder({"train.txt": "0 0 2 0\n", "stat.txt": "4 2"})).n_entities == 4
    spelt = {"train.txt": "A\tr\tB\t2014-01-01\n", "test.txt": "B\tr\tC\t2014-01-02\n"}
    assert read(folder(spelt, "spelt")).split == (1, 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"test.txt": "0\t0\t9\t120\n"}, "id 9, which entity2id.txt"),
        ({"test.txt": "0\t0\t1\t120\n0\t0\n"}, "Line 2 of test.txt"),
        ({"test.txt": "0\t0\t1\t1700000001\n"}, "steps"),
        ({"relation2id.txt": "a\t0\nb\n"}, "Line 2 of relation2id.txt"),
    ],
)
def test_a_broken_folder_names_the_place(folder, change, cause):
    with pytest.raises(PgreError, match=cause):
        read(folder(PLAIN | change))


def test_a_numeric_step_counts_the_folders_own_steps(folder):
    path = folder(PLAIN)
    graph = read(path, step=2.5)
    assert (graph.steps, graph.split) == (("24", "84"), None)
    assert read(path, until=100).n_steps == 4
    for step in (0.5, "month"):
        with pytest.raises(PgreError, match="--step"):
            read(path, step=step)


def test_relations_are_cut_before_entities(folder, rows):
    with pytest.warns(PgreWarning, match="no links left"):
        graph = read(read(folder(PLAIN)), top_relations=1, top_entities=2)
    assert rows(graph) == [("NA", "020", "Peru", "24"), ("Peru", "020", "NA", "48")]
    assert (graph.n_entities, graph.n_relations, graph.n_steps) == (2, 1, 5)


def test_merging_a_graphs_steps_equals_reading_with_the_longer_step(at, rows):
    events = at("2024-01-30", "2024-02-01", "2024-03-31")
    assert rows(read(read(events, step="day"), step="month")) == rows(read(events, step="month"))


@pytest.fixture
def server(folder, tmp_path, monkeypatch):
    """Stand in for the download site on the loopback address."""
    folder(SLICED, "WIKI")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    checksums = {file: hashlib.sha256(text.encode()).hexdigest() for file, text in SLICED.items()}
    with HTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(named, "BASE_URL", f"http://127.0.0.1:{site.server_port}")
        monkeypatch.setitem(named.CHECKSUMS, "wiki-500", checksums)
        monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("PGRE_DATA", raising=False)
        yield tmp_path / "WIKI"
        site.shutdown()


def test_a_named_set_is_downloaded_once(server):
    assert read("wiki-500").source == "wiki-500"
    for file in server.iterdir():
        file.unlink()
    assert read("wiki-500").entities == ("Chad", "Peru")


def test_a_failed_download_says_why(server):
    (server / "test_sliced.txt").write_text("1\t0\t0\t2\t0\n")
    with pytest.raises(PgreError, match="checksum"):
        read("wiki-500")
    (server / "test_sliced.txt").unlink()
    with pytest.raises(PgreError, match=r"404.*PGRE_DATA"):
        read("wiki-500")


def test_pgre_data_replaces_the_download(server, folder, monkeypatch):
    monkeypatch.setenv("PGRE_DATA", str(folder(PLAIN, "wiki-500").parent))
    assert read("wiki-500").n_entities == 4
    with pytest.raises(PgreError, match="no folder gdelt-500"):
        read("gdelt-500")
