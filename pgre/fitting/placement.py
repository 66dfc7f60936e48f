"""Where chains run: on the cores and devices at hand, across processes, or with links sharded."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pgre.compiling import jit
from pgre.errors import PgreError
from pgre.fitting.run import Run
from pgre.inference.observations import Observations, split_links
from pgre.inference.state import State
from pgre.inference.sweep import sweep
from pgre.models.settings import Model
from pgre.sampling.kernels.interface import Kernel

_LINK_AXIS = "links"

# Takes (seed, chain, sweep number), the state and the observations.
NumberedSweep: TypeAlias = jax.stages.Wrapped


class Seat(NamedTuple):
    """What one chain runs on."""

    sweep: NumberedSweep
    observations: Observations
    where: Any  # a device, or a sharding over all of them


def seat_chains(
    run: Run, kernel: Kernel, observations: Observations, shard_links: bool
) -> dict[int, Seat]:
    """Give a seat to each chain that this process runs."""
    chains = range(run.schedule.chains)
    if shard_links:
        return dict.fromkeys(chains, _sharded_seat(run.model, kernel, observations))
    if len(chains) % jax.process_count():
        raise PgreError(
            f"{len(chains)} chain(s) cannot be dealt evenly to {jax.process_count()} processes. "
            "Ask for a multiple of that many chains, or pass shard_links=True."
        )
    mine = chains[jax.process_index() :: jax.process_count()]
    seats = [
        Seat(_numbered_sweep(run.model, kernel), jax.device_put(observations, device), device)
        for device in jax.local_devices()[: len(mine)]
    ]
    return {chain: seats[turn % len(seats)] for turn, chain in enumerate(mine)}


def gather_chains(run: Run) -> Run:
    """Give every process every chain, each from the process that ran it."""
    count, me = jax.process_count(), jax.process_index()

    def gather(by_chain: np.ndarray) -> np.ndarray:
        by_process = multihost_utils.process_allgather(by_chain[me::count])
        return np.swapaxes(by_process, 0, 1).reshape(by_chain.shape)

    states = jax.tree.map(lambda *by_chain: gather(np.stack(by_chain)), *run.states)
    return replace(
        run,
        states=tuple(State._make(parts) for parts in zip(*states, strict=True)),
        monitors=jax.tree.map(gather, run.monitors),
        snapshots=jax.tree.map(gather, run.snapshots),
    )


def _key(position: jax.Array) -> jax.Array:
    """Derive a sweep's key from its position alone, so a resumed run repeats an unbroken one."""
    seed, chain, number = position
    start = jax.random.key(seed, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(start, chain), number)


@cache
def _numbered_sweep(model: Model, kernel: Kernel) -> NumberedSweep:
    def numbered_sweep(position: jax.Array, state: State, observations: Observations) -> tuple:
        return sweep(model, kernel, _key(position), state, observations, position[2])

    return jit(numbered_sweep)


def _sharded_seat(model: Model, kernel: Kernel, observations: Observations) -> Seat:
    """Each device allocates its share of the links; all then draw the same parameters."""
    mesh = Mesh(np.array(jax.devices()), (_LINK_AXIS,))
    everywhere, by_link = PartitionSpec(), PartitionSpec(_LINK_AXIS)
    specs = Observations._make((by_link, by_link, everywhere))

    def sharded_sweep(position: jax.Array, state: State, shard: Observations) -> tuple:
        return sweep(model, kernel, _key(position), state, shard, position[2], _LINK_AXIS)

    mapped = jax.shard_map(
        sharded_sweep,
        mesh=mesh,
        in_specs=(everywhere, everywhere, specs),
        out_specs=everywhere,
        check_vma=False,
    )
    shardings = jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs)
    shards = jax.device_put(split_links(observations, mesh.size), shardings)
    return Seat(jit(mapped), shards, NamedSharding(mesh, everywhere))
