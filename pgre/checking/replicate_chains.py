"""One chain for each simulated graph, and the quantities on which calibration ranks them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pgre.checking.replicates import common_start, draw_replicates
from pgre.compiling import jit
from pgre.errors import PgreError
from pgre.inference.monitors import Monitors
from pgre.inference.observations import Observations
from pgre.inference.sites import to_sites
from pgre.inference.state import State
from pgre.inference.sweep import sweep
from pgre.models.settings import Model
from pgre.sampling.kernels.interface import Kernel

_BATCH = 250
# Between rounds the progress bar moves and Ctrl-C takes effect.
_ROUND_SWEEPS = 20


class ReplicateChains:
    """A chain for each simulated graph, advanced in batches by one compiled function."""

    def __init__(
        self,
        model: Model,
        kernel: Kernel,
        sizes: tuple[int, int, int],
        count: int,
        seed: int,
        report: Callable[[int], Any],
    ) -> None:
        self._count, self._report = count, report
        batches = -(-count // _BATCH)
        keys = jax.random.split(jax.random.key(seed), (2, batches, -(-count // batches)))
        truths, graphs = jax.device_get(draw_replicates(model, sizes, keys[0].ravel()))
        start = jax.tree.map(np.broadcast_to, common_start(model, sizes), _shapes(truths))

        def step(key: PRNGKeyArray, state: State, graph: Observations) -> tuple:
            key, rest = jax.random.split(key)
            following, monitors = sweep(model, kernel, key, state, graph)
            return rest, following, _quantities(model, state, monitors)

        self._step = jit(jax.vmap(step))
        self._graphs = _batches(graphs, batches)
        # A sweep reports on the state that it is given, so one from the truth scores the truth.
        true = list(map(self._step, keys[1], _batches(truths, batches), self._graphs))
        self.names = list(true[0][2])
        self.truth = self._table([quantities for _, _, quantities in true])
        self._chains = list(zip(keys[1], _batches(start, batches), strict=True))

    def advance(self, sweeps: int) -> Float[np.ndarray, "replicate quantity"]:
        def run(length: int, batch: int) -> dict[str, Array]:
            (key, state), quantities = self._chains[batch], {}
            for _ in range(max(length, 1)):
                key, state, quantities = jax.block_until_ready(
                    self._step(key, state, self._graphs[batch])
                )
            self._chains[batch] = key, state
            return quantities

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            for done in range(0, max(sweeps, 1), _ROUND_SWEEPS):
                length = min(_ROUND_SWEEPS, sweeps - done)
                batches = list(pool.map(partial(run, length), range(len(self._chains))))
                self._report(length)
        return self._table(batches)

    def _table(self, batches: list[dict[str, Array]]) -> Float[np.ndarray, "replicate quantity"]:
        table = np.vstack([np.column_stack(list(batch.values())) for batch in batches])
        broken = ~np.isfinite(table[: self._count]).all(axis=1)
        if broken.any():
            raise PgreError(
                f"{broken.sum()} of {self._count} replicates reached a non-finite state. Vague "
                "priors give graphs that are empty or full; calibrate under tighter ones."
            )
        return table[: self._count]


def _shapes(states: State) -> Any:
    return State._make(part.shape for part in states)


def _batches(tree: Any, count: int) -> list[Any]:
    def batch(number: int) -> Any:
        return jax.tree.map(lambda part: np.split(part, count)[number], tree)

    return [jax.device_put(batch(number)) for number in range(count)]


def _quantities(model: Model, state: State, monitors: Monitors) -> dict[str, Array]:
    """Pick quantities that do not depend on the communities' labels."""
    sites = to_sites(model, state)
    affinity = state.subject_loading[0] * state.object_loading[1]
    quantities = {name: monitors[name] for name in ("log_likelihood", "total_rate", "total_weight")}
    quantities |= {name: value for name, value in sites.items() if jnp.ndim(value) == 0}
    quantities["community_rate[first step]"] = state.community_weight[0, 0] @ affinity
    quantities["community_rate[last step]"] = state.community_weight[-1, -1] @ affinity
    entries: dict[str, list[tuple[int, ...]]] = {
        "subject_rate": [(0,)],
        "relation_mass": [(0,)],
        "step_scale": [(-1,)],
        "transition": [(0, 0), (0, -1)] if len(state.transition) > 1 else [],
        "memory_weight": [(0, 0, 0, 0), (0, 1, -1, -1)],
        "cross_memory_mean": [(0, 0)],
    }
    for name in entries.keys() & sites.keys():
        for index in entries[name]:
            quantities[f"{name}{np.mod(index, sites[name].shape).tolist()}"] = sites[name][index]
    return quantities
