import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32

from pgre.sampling.kernels.portable.stream import threefry


def test_threefry_gives_the_same_bits_as_jax():
    words, lanes = jnp.uint32([0x13198A2E, 0x03707344]), jnp.arange(100, dtype=jnp.uint32)
    expected = threefry_2x32(words, jnp.stack([jnp.full_like(lanes, 7), lanes]))
    np.testing.assert_array_equal(threefry(words, jnp.uint32(7), lanes), expected)
