"""Time whole sweeps beside a naive JAX baseline, in turns, so that drift cancels in the ratios."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd

import pgre
from benchmarks.common import publish, run_fresh, seconds_a_call, sweeper

_ROUNDS = 7


def naive_baseline(graph: pgre.Graph, communities: int = 200) -> Callable[[], Any]:
    """Only two parts of a sweep, written the obvious way: allocation, and the loadings' gammas."""
    keys = jax.random.split(jax.random.key(0), 3)
    loadings = jax.random.exponential(keys[0], (2, graph.n_entities, communities))
    weight = jax.random.exponential(keys[1], (graph.n_steps, graph.n_relations, communities))
    links = jnp.asarray(graph.links.T)

    @jax.jit
    def allocate(key: jax.Array, loadings: jax.Array, weight: jax.Array, links: jax.Array) -> Any:
        step, relation, subject, object_ = links
        running = jnp.cumsum(
            loadings[0, subject] * loadings[1, object_] * weight[step, relation], 1
        )
        target = jax.random.uniform(key, (len(step), 1)) * running[:, -1:]
        return (running < target).sum(axis=1)

    gamma, shapes = jax.jit(jax.random.gamma), 1 + jnp.floor(loadings)

    def both() -> None:
        allocate(keys[2], loadings, weight, links).block_until_ready()
        gamma(keys[2], shapes).block_until_ready()

    both()
    return both


def sweep_times() -> pd.DataFrame:
    graph = pgre.read("icews18-500").until(9)
    calls = {"naive baseline": naive_baseline(graph)}
    for model in ("paper", "memory"):
        for kernel in ("native", "jax"):
            calls[f"{model}, {kernel}"] = sweeper(graph, pgre.Model(model), kernel, warmup=200)
    rounds = pd.DataFrame(
        [{name: seconds_a_call(call, 1.0) for name, call in calls.items()} for _ in range(_ROUNDS)]
    )
    ratios = rounds.rdiv(rounds["naive baseline"], axis="index")
    return pd.DataFrame({"ms": 1e3 * rounds.median(), "times_faster": ratios.median()})


def whole_commands() -> pd.DataFrame:
    rows = {}
    for model, kernel in (("paper", "native"), ("paper", "jax"), ("memory", "native")):
        flags = "--model", model, "--kernel", kernel, "--json"
        _, rows[f"{model}, {kernel}"] = run_fresh("-m", "pgre", "evaluate", "icews18-500", *flags)
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    # First, since a child's peak memory counts what its parent held when it started.
    publish("speed_evaluate", whole_commands())
    publish("speed_sweep", sweep_times())
