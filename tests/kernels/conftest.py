import pytest

from pgre.inference.kernels import native, select_kernel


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
