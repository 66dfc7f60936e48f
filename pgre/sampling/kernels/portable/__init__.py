"""The primitives in pure JAX and float32, for any device. Get them from ``select_kernel``."""

from pgre.sampling.kernels.interface import Kernel
from pgre.sampling.kernels.portable import allocate, crt, gamma, split_tables

KERNEL = Kernel("jax", gamma.gamma, crt.crt, split_tables.split_tables, allocate.allocate)
