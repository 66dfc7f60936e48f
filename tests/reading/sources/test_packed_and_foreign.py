"""Archives, other programs' files and damaged files end in a graph or a clear error."""

import bz2
import gzip
import io
import pickle
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from pgre.errors import PgreError
from pgre.reading.read import read


def test_a_konect_archive(tmp_path):
    with tarfile.open(tmp_path / "net.tar.bz2", "w:bz2") as archive:
        for name, content in {
            "net/meta.net": b"name: net",
            "net/out.net": b"% bip positive\n% 2 2 1\n1 1 3 1704067200\n2 1 4 1704153600\n",
        }.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    graph = read(tmp_path / "net.tar.bz2", value=3, counts=True)
    assert (graph.is_object.tolist(), graph.counts.tolist()) == ([False, False, True], [3, 4])


def test_a_small_archive_that_unpacks_past_the_limit(write):
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(101_000_000))
    for content in (gzip.compress(bz2.compress(bytes(10**6)) * 10**5), zipped.getvalue()):
        with pytest.raises(PgreError, match="unpacks to over 100 MB"):
            read(write(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), r"\.rda.*load\(\).*write\.csv"),
        (bz2.compress(b"X\n\0\0\0\3\0\4"), r"\.rds.*readRDS"),
        (pickle.dumps([1]), "pickle"),
        (b"*Vertices 3\n1 A\n", "Pajek"),
        (b"% sym unweighted\n1 2\n", "no times"),
        (b'{"head": "A", "tail": "B", "ts": 1}\n{"head": \n', "Line 2"),
        (b"a,b,1\n" + b"," * 9000, "9,001 cells"),
    ],
    ids=range(7),
)
def test_a_known_form_says_what_it_is(write, content, cause):
    with pytest.raises(PgreError, match=cause):
        read(write(content))


def test_long_ids_keep_their_digits_or_are_refused(write):
    big = 2**62 + 1
    lines = f'{{"head": {big}, "tail": {big + 1}, "ts": 1}}\n{{"head": {big}, "ts": 1}}'
    assert read(write(lines)).entities == (str(big), str(big + 1))
    with pytest.raises(PgreError, match="lost their last digits"):
        read(pd.DataFrame({"head": big, "tail": [big + 1, None], "ts": 1}))


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.parametrize("cases", [150, pytest.param(2_500, marks=pytest.mark.slow)])
def test_damaged_files_under_a_cap_on_memory_and_time(cases, tmp_path):
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), str(cases), tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    graphs, errors = map(int, result.stdout.split())
    assert graphs + errors == cases and min(graphs, errors) > cases / 10
