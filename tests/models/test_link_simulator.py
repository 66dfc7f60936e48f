import numpy as np
import pytest
from pgre.models.memory import PairMemory
from pgre.models.sparse_links import LinkSimulator
from scipy import stats

import pgre
from tests.brute_force import memory_rates


@pytest.mark.parametrize("scale", [0.3, 3], ids=["event by event", "cell by cell"])
def test_links_come_at_their_probabilities(graph, scale):
    rng, model, repeats = np.random.default_rng(0), pgre.Model(), 2000
    subjects, objects, weight = rng.random((8, 3)), rng.random((8, 3)), rng.random((2, 3))
    memory_weight = rng.random((2, 2, 2, 5)) / 4
    simulator = LinkSimulator(subjects, objects, memory_weight.reshape(2, 4, 5))
    memory, counts = PairMemory.before(graph, 5, model.traces), np.zeros((2, 8, 8))
    for _ in range(repeats):
        counts[tuple(simulator.draw(rng, 5, weight, scale, memory)[:, 1:].T)] += 1
    rate = np.einsum("rk,ik,jk->rij", weight, subjects, objects)
    rate += memory_rates(graph, model, memory_weight[None], 5)[0]
    lower, upper = stats.binom.interval(
        1 - 1e-6, repeats, -np.expm1(-scale * rate) * (1 - np.eye(8))
    )
    assert ((lower <= counts) & (counts <= upper)).all()
