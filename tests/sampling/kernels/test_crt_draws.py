import jax
import numpy as np
import pytest

from tests.sampling.kernels.goodness_of_fit import assert_frequencies

SIZE = 20_000


def assert_crt(tables, customers, concentration):
    """The count is a sum of independent coin tosses, whose distribution is built toss by toss."""
    mass = np.zeros(min(customers, 1000) + 1)
    mass[1] = 1
    for seated in range(1, customers):
        opening = mass * (concentration / (concentration + seated))
        mass -= opening
        mass[1:] += opening[:-1]
    assert_frequencies(np.bincount(tables, minlength=len(mass)), mass)


def draw(kernel, seed, customers, concentration):
    """Pad to one size, so that one compilation serves every case."""
    padding = (0, SIZE - len(customers))
    concentration = np.pad(np.broadcast_to(np.float32(concentration), len(customers)), padding)
    tables = kernel.crt(jax.random.key(seed), np.pad(np.int32(customers), padding), concentration)
    assert tables.dtype == np.int32
    return np.asarray(tables)[: len(customers)]


@pytest.mark.parametrize(
    ("customers", "concentration"),
    [(2, 1), (3, 0.01), (10, 2.5), (33, 1e-3), (40, 0.7), (40, 1e5), (300, 5), (300, 1e3)],
)
def test_distribution(kernel, customers, concentration):
    tables = draw(kernel, customers, np.full(SIZE, customers), concentration)
    assert_crt(tables, customers, concentration)


@pytest.mark.parametrize("concentration", [0.05, 30])
@pytest.mark.slow
def test_tens_of_thousands_of_customers(kernel, concentration):
    assert_crt(draw(kernel, 0, np.full(400, 30_000), concentration), 30_000, concentration)


@pytest.mark.parametrize("concentration", [0, 1e-30, np.nan, 1e30, np.inf])
def test_limits_seat_everyone_together_or_apart(kernel, concentration):
    customers = np.random.default_rng(0).choice([0, 0, 1, 2, 7, 2047, 2048, 2049, 2050, 9000], 500)
    expected = customers if concentration > 1 else customers > 0
    np.testing.assert_array_equal(draw(kernel, 1, customers, concentration), expected)


@pytest.mark.parametrize("concentration", [np.float32(2), np.float32([[0.2], [6]])])
def test_broadcast_concentration_under_vmap(kernel, concentration):
    keys = jax.random.split(jax.random.key(2), 5000)
    customers = np.int32([[0, 4, 90], [1, 2, 25]])
    tables = np.asarray(jax.vmap(kernel.crt, (0, None, None))(keys, customers, concentration))
    assert not tables[:, 0, 0].any()
    for row, column in np.argwhere(customers):
        own = np.broadcast_to(concentration, customers.shape)[row, column]
        assert_crt(tables[:, row, column], customers[row, column], float(own))


@pytest.mark.parametrize("size", [(), (0, 3)])
def test_degenerate_sizes(kernel, size):
    customers = np.full(size, 50, np.int32)
    tables = kernel.crt(jax.random.key(3), customers, np.float32(1e30))
    np.testing.assert_array_equal(tables, customers, strict=True)
