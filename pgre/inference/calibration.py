"""Simulation-based calibration: the truth's rank among posterior draws has to be uniform."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.diagnostics import effective_sample_size

from pgre.compiling import jit
from pgre.display import as_html, as_text
from pgre.errors import PgreError
from pgre.inference.kernels import select_kernel
from pgre.inference.kernels.interface import Kernel
from pgre.inference.monitors import Monitors
from pgre.inference.observations import Observations
from pgre.inference.replicates import common_start, draw_replicates
from pgre.inference.sites import to_sites
from pgre.inference.state import State
from pgre.inference.sweep import sweep
from pgre.inference.uniformity import UniformityTest, rank_among
from pgre.models.settings import Model, check_count, check_seed
from pgre.models.simulation import check_dense, check_sizes, simulation_model
from pgre.progress import progress_bar

DEFAULT_SIZES = {"entities": 5, "relations": 2, "steps": 4, "communities": 2}
FALSE_ALARM = 0.01
_FEWEST_REPLICATES = 20
_PILOT_SWEEPS = 200
_BATCH = 250


@dataclass(frozen=True, repr=False)
class Calibration:
    """``ranks`` has a row a replicate, and ``table`` each quantity's corrected p-value."""

    passed: bool
    table: pd.DataFrame
    ranks: pd.DataFrame
    # Limits on the ECDF at each rank, which hold for all ranks and quantities at once.
    band: pd.DataFrame
    settings: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        """Give the outcome, the settings and the p-values, ready for JSON."""
        return {"passed": self.passed, **self.settings, "p_values": self.table["p_value"].to_dict()}

    def __repr__(self) -> str:
        return as_text(self._lines(), self.table)

    def _repr_html_(self) -> str:
        return as_html(self._lines(), self.table)

    def _lines(self) -> list[str]:
        failed = ", ".join(self.table.index[~self.table["uniform"]])
        return [
            "Passed: the ranks of every quantity are consistent with uniform."
            if self.passed
            else f"Failed: the ranks of {failed} are not uniform. Slow mixing can cause this as "
            "well as a wrong sampler, so try a longer warm-up too.",
            "Model {model}, {kernel} kernel, {replicates:,} replicates, {draws} draws each at "
            "every {thin} sweeps; a right sampler fails 1 run in 100.".format(**self.settings),
        ]


def calibrate(
    entities: int = DEFAULT_SIZES["entities"],
    relations: int = DEFAULT_SIZES["relations"],
    steps: int = DEFAULT_SIZES["steps"],
    *,
    model: str | Model = "memory",
    communities: int | None = None,
    replicates: int = 500,
    warmup: int = 300,
    draws: int = 19,
    seed: int = 0,
    kernel: str = "auto",
    progress: bool = True,
) -> Calibration:
    """Draw graphs from the NumPyro model, fit each with the Gibbs sampler, and rank the truth.

    Sizes and model are as for ``pgre.simulate``. The draws are spaced by their measured ESS.
    """
    sizes = check_sizes(entities, relations, steps)
    if communities is None and not isinstance(model, Model):
        communities = DEFAULT_SIZES["communities"]
    model = simulation_model(model, entities, relations, communities)
    replicates = check_count("replicates", replicates, _FEWEST_REPLICATES)
    warmup, draws = check_count("warmup", warmup, 0), check_count("draws", draws)
    check_dense(model, *sizes, copies=replicates * max(1, 2 * relations * len(model.traces)))
    chosen, rng = select_kernel(kernel), np.random.default_rng(check_seed(seed))

    with progress_bar("Calibrating", warmup + _PILOT_SWEEPS, "sweeps", shown=progress) as bar:
        chains = _Replicates(model, chosen, sizes, replicates, seed, bar.update)
        chains.advance(warmup)
        thin = _thinning(np.array([chains.advance(1) for _ in range(_PILOT_SWEEPS)]))
        bar.total += thin * draws
        posterior = np.array([chains.advance(thin) for _ in range(draws)])

    ranks = pd.DataFrame(rank_among(chains.truth, posterior, rng), columns=chains.names)
    test = UniformityTest(replicates, draws + 1, rng)
    # Bonferroni's correction, which holds however the quantities depend on one another.
    p_values = (ranks.apply(test.p_value) * ranks.shape[1]).clip(upper=1)
    table = pd.DataFrame({"p_value": p_values, "uniform": p_values >= FALSE_ALARM})
    lower, upper = test.band(FALSE_ALARM / ranks.shape[1])
    band = pd.DataFrame({"expected": test.expected, "lower": lower, "upper": upper})
    settings = {"model": model.name, "kernel": chosen.name, "replicates": replicates}
    settings |= {"warmup": warmup, "draws": draws, "thin": thin, "seed": seed}
    return Calibration(bool(table["uniform"].all()), table, ranks, band, settings)


class _Replicates:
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
        def run(batch: int) -> dict[str, Array]:
            (key, state), quantities = self._chains[batch], {}
            for _ in range(max(sweeps, 1)):
                key, state, quantities = jax.block_until_ready(
                    self._step(key, state, self._graphs[batch])
                )
            self._chains[batch] = key, state
            return quantities

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            table = self._table(list(pool.map(run, range(len(self._chains)))))
        self._report(sweeps)
        return table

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


def _thinning(pilot: Float[np.ndarray, "sweep replicate quantity"]) -> int:
    """Give the sweeps an effective draw takes for the slowest quantity, in 9 replicates of 10."""
    ranks = pilot.argsort(axis=0).argsort(axis=0).astype(float)
    ess = np.where(np.ptp(pilot, axis=0) > 0, effective_sample_size(ranks[None]), len(pilot))
    return int(np.ceil(max(np.quantile(len(pilot) / ess, 0.9, axis=0).max(), 1)))
