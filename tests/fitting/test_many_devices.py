"""Chains and links across devices and processes, for real: two of each, on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pgre
from pgre.inference.observations import observe, split_links
from tests.samples import QUICK, assert_same_draws

LONG = QUICK | {"warmup": 200, "draws": 1000}
WORKER = """
import sys, jax
folder, number, *address = sys.argv[1:]
if address:
    jax.distributed.initialize(address[0], 2, int(number), coordinator_bind_address=address[0])
else:
    jax.config.update("jax_num_cpu_devices", 2)
import pgre
from tests.inference.test_many_devices import LONG, QUICK
from tests.samples import small_graph
assert jax.device_count() == 2
pgre.fit(small_graph(), **QUICK).save(f"{folder}/dealt{number}.nc")
pgre.fit(small_graph(), shard_links=True, **LONG).save(f"{folder}/sharded{number}.nc")
"""


def test_shards_hold_every_link_with_its_own_history(graph):
    whole = observe(graph, pgre.Model())

    def rows(links, history):
        for link in np.flatnonzero(links.present):
            own = slice(*history.start[link : link + 2])
            yield [column[link] for column in links], history.slot[own], history.trace[own]

    links, history, _ = split_links(whole, 7)
    shards = [
        [part._make(np.split(array, 7)[shard] for array in part) for part in (links, history)]
        for shard in range(7)
    ]
    np.testing.assert_equal(
        [row for shard in shards for row in rows(*shard)], list(rows(*whole[:2]))
    )


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
def test_two_devices_give_the_results_of_one(processes, graph, fit, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = [f"127.0.0.1:{free.getsockname()[1]}"] * (processes > 1)
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, tmp_path, str(number), *address],
            cwd=Path(__file__).parents[2],
            env=direct,
        )
        for number in range(processes)
    ]
    try:
        assert [worker.wait(timeout=300) for worker in workers] == [0] * processes
    finally:
        for worker in workers:
            worker.kill()

    sharded = pgre.load(tmp_path / "sharded0.nc")
    for number in range(processes):
        assert_same_draws(pgre.load(tmp_path / f"dealt{number}.nc"), fit)
        assert_same_draws(pgre.load(tmp_path / f"sharded{number}.nc"), sharded)
    # Each shard has its own random numbers, so the draws differ but the posterior may not.
    plain = pgre.fit(graph, **LONG)
    for name in ("log_likelihood", "total_rate"):
        one, other = (each._run.monitors[name] for each in (sharded, plain))
        assert abs(one.mean() - other.mean()) < 0.4 * other.std()
