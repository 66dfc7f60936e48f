import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    def write(content, name="events.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def at():
    """Make a table with one event at each time, each to an object of its own."""

    def at(*times):
        objects = [f"B{number}" for number in range(len(times))]
        return pd.DataFrame({"subject": "A", "relation": "r", "object": objects, "time": times})

    return at


@pytest.fixture
def rows():
    return lambda graph: sorted(map(tuple, graph.to_frame().to_numpy().tolist()))
