"""The random primitives of a sweep, in C++ for CPUs and in pure JAX for everything else."""

import warnings

from pgre.errors import PgreError, PgreWarning
from pgre.sampling.kernels import native
from pgre.sampling.kernels.interface import Kernel


def select_kernel(name: str) -> Kernel:
    """The kernel called ``native`` or ``jax``; ``auto`` is the first of them that can run.

    A kernel is always the same object, so it can be a static argument of a jitted function.
    """
    if name not in ("auto", "native", "jax"):
        raise PgreError(f"There is no kernel {name!r}; choose auto, native or jax.")
    if name != "jax":
        reason = native.why_unavailable()
        if reason is None:
            return native.KERNEL
        if name == "native":
            raise PgreError(f"The native kernel cannot run: {reason}. The jax kernel always can.")
        warnings.warn(
            f"Using the pure JAX kernel, as the native one cannot run: {reason}.",
            PgreWarning,
            stacklevel=2,
        )
    from pgre.sampling.kernels import portable

    return portable.KERNEL
