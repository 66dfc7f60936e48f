"""The run loop: sweep every chain, keep what the schedule asks for, and report as it goes."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from pgre.errors import PgreError
from pgre.fitting.placement import Seat, gather_chains, seat_chains
from pgre.fitting.run import Run
from pgre.heap import release_freed_memory
from pgre.inference.observations import Observations
from pgre.sampling.kernels import select_kernel

# Long enough to hide the hand-over between threads, short enough for a lively progress bar.
_ROUND_SECONDS = 0.3


def sample(run: Run, observations: Observations, *, shard_links: bool = False) -> Iterator[Run]:
    """Go on with ``run`` to the end of its schedule, yielding it every fraction of a second.

    Each run yielded is whole and stays valid, so the caller can save it or stop at any time. The
    exception is chains dealt across processes: those are whole only in the last one.
    """
    seats = seat_chains(run, select_kernel(run.kernel), observations, shard_links)
    chains = _Chains(run, seats)
    done, seconds, length = run.sweeps_done, run.seconds, 1
    # Sharded chains take turns, a sweep at a time, so that all processes stay in step.
    workers = 1 if shard_links else max(os.cpu_count() or 1, jax.local_device_count())
    with ThreadPoolExecutor(workers) as pool:
        while done < run.schedule.sweeps:
            numbers = range(done, min(done + length, run.schedule.sweeps))
            started = time.perf_counter()
            list(pool.map(partial(chains.advance, numbers), seats))
            elapsed = time.perf_counter() - started
            done, seconds = numbers.stop, seconds + elapsed
            if not shard_links:
                length = max(1, min(2 * length, int(len(numbers) * _ROUND_SECONDS / elapsed)))
            latest = replace(chains.after(done), seconds=seconds)
            if latest.finished and len(seats) < run.schedule.chains:
                latest = gather_chains(latest)
            yield latest


class _Chains:
    """The chains on their devices, and room in host memory for all that they will keep."""

    def __init__(self, run: Run, seats: dict[int, Seat]) -> None:
        self._run, self._seats = run, seats
        self._states = {c: jax.device_put(run.states[c], seat.where) for c, seat in seats.items()}
        self._sweeps = {
            c: seat.sweep.lower(self._position(c, 0), self._states[c], seat.observations).compile()
            for c, seat in seats.items()
        }
        release_freed_memory()
        state, monitors = next(iter(self._sweeps.values())).out_info
        schedule = run.schedule
        self._monitors = self._make_room(monitors, run.monitors, schedule.draws)
        self._snapshots = self._make_room(
            state._asdict(), run.snapshots, schedule.snapshots_after(schedule.sweeps)
        )

    def advance(self, numbers: range, chain: int) -> None:
        """Run one chain through the sweeps with these numbers."""
        schedule, state = self._run.schedule, self._states[chain]
        for number in numbers:
            following, monitors = self._sweeps[chain](
                self._position(chain, number), state, self._seats[chain].observations
            )
            if not np.isfinite(np.asarray(monitors["log_likelihood"])):
                raise PgreError(
                    f"Chain {chain} reached a non-finite state at sweep {number}, so the run was "
                    "stopped. Priors far from the scale of the data can cause this; "
                    "try settings nearer the defaults."
                )
            draw, between = divmod(number - schedule.first_draw, schedule.thin)
            if draw >= 0 and not between:
                for name, value in monitors.items():
                    self._monitors[name][chain, draw] = value
                if draw % schedule.stride == 0:
                    for name, value in state._asdict().items():
                        self._snapshots[name][chain, draw // schedule.stride] = value
            state = following
        self._states[chain] = state

    def after(self, sweeps: int) -> Run:
        """View the run as it stands; later sweeps write only past the end of these arrays."""
        schedule = self._run.schedule
        draws, snapshots = schedule.draws_after(sweeps), schedule.snapshots_after(sweeps)
        states = dict(enumerate(self._run.states)) | jax.device_get(self._states)
        return replace(
            self._run,
            sweeps_done=sweeps,
            states=tuple(states.values()),
            monitors={name: kept[:, :draws] for name, kept in self._monitors.items()},
            snapshots={name: kept[:, :snapshots] for name, kept in self._snapshots.items()},
        )

    def _position(self, chain: int, number: int) -> np.ndarray:
        return np.array([self._run.schedule.seed, chain, number], np.uint32)

    def _make_room(self, like: dict, earlier: dict, length: int) -> dict[str, np.ndarray]:
        room = {
            name: np.zeros((self._run.schedule.chains, length, *value.shape), value.dtype)
            for name, value in like.items()
        }
        for name, kept in earlier.items():
            room[name][:, : kept.shape[1]] = kept
        return room
