import os
from pathlib import Path

import pytest

import pgre
from pgre.inference.kernels import native, select_kernel
from tests.samples import QUICK, small_graph

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def native_kernel():
    if reason := native.why_unavailable():
        pytest.skip(f"The native kernel cannot run: {reason}.")
    return select_kernel("native")


@pytest.fixture(params=["jax", "native"])
def kernel(request):
    if request.param == "native":
        return request.getfixturevalue("native_kernel")
    return select_kernel("jax")


@pytest.fixture(scope="session")
def graph():
    return small_graph()


@pytest.fixture(scope="session")
def fit(graph):
    return pgre.fit(graph, **QUICK)


@pytest.fixture(scope="session")
def evaluation(graph):
    return pgre.evaluate(graph, **QUICK)


@pytest.fixture
def real_data():
    if not (folder := os.environ.get("PGRE_DATA")):
        pytest.skip("PGRE_DATA does not name the folder of real data sets.")
    return Path(folder)
