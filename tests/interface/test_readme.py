import doctest
import re
from pathlib import Path

import pgre
from pgre.models import settings

README = Path(__file__).parents[2] / "README.md"


def test_the_readmes_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[1], {})
    assert "probability" in capsys.readouterr().out
    assert pgre.load("fit.nc").finished


def test_examples_in_docstrings_hold():
    failed, attempted = doctest.testmod(settings)
    assert attempted and not failed
