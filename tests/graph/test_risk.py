"""The risk set's sums and draws, which never visit the cells, against a list of the cells."""

import numpy as np
import pytest
from scipy import stats

from pgre.graph.risk import Cells, RiskSet, sum_of_others
from tests.brute_force import at_risk
from tests.kinds import KINDS, graph_of_kind

every_kind = pytest.mark.parametrize("kind", KINDS)


def loadings(entities):
    return np.random.default_rng(0).exponential(size=(2, entities, 3)).astype(np.float32)


@every_kind
@pytest.mark.parametrize("step", [0, 4, 6, 8])
def test_a_steps_cells(kind, step):
    graph = graph_of_kind(kind)
    cells, (left, right) = Cells.at(graph, step), loadings(graph.n_entities)
    listed, ordered = at_risk(graph, step)[0], at_risk(graph, step, once=False)[0]
    assert (cells.mask() == listed).all() and cells.count == listed.sum()
    assert (cells.reversed().holds(*np.indices(ordered.shape)) == ordered.T).all()
    expected = np.einsum("ij,ik,jk->k", ordered, left, right)
    np.testing.assert_allclose(cells.pair_sums(left, right), expected, rtol=1e-5)


@every_kind
def test_pairs_are_drawn_in_proportion(kind):
    graph, count = graph_of_kind(kind), 20_000
    (left, right), counts = loadings(graph.n_entities), np.zeros((3, *[graph.n_entities] * 2))
    left[2, 0] = right[2, 0] = 1e4  # Nearly all of this column would be a self-pair.
    column = np.repeat(np.arange(3), count)
    pairs = Cells.at(graph, 6).draw_pairs(np.random.default_rng(0), left, right, column)
    np.add.at(counts, (column, *pairs), 1)
    weight = np.einsum("ij,ik,jk->kij", at_risk(graph, 6, once=False)[0], left, right)
    lower, upper = stats.binom.interval(1 - 1e-7, count, weight / weight.sum((1, 2), keepdims=True))
    assert ((lower <= counts) & (counts <= upper)).all()


@every_kind
def test_sums_over_all_steps_leave_out_padding_and_what_was_not_recorded(kind):
    graph = graph_of_kind(kind)
    N, (left, right), mask = graph.n_entities, loadings(16), np.zeros((12, 16, 16))
    for step in set(range(graph.n_steps)) - set(graph.unobserved):
        mask[step, :N, :N] = at_risk(graph, step, once=False)[0] / (1 + graph.undirected)
    risk, weight = RiskSet.of(graph, 16, 12), loadings(12)[0]
    for found, expected in (
        (risk.pair_sums(left, right), np.einsum("tij,ik,jk->tk", mask, left, right)),
        (risk.subject_sums(weight, right), np.einsum("tij,tk,jk->ik", mask, weight, right)),
        (
            risk.reversed().subject_sums(weight, left),
            np.einsum("tij,tk,ik->jk", mask, weight, left),
        ),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_others_of_a_giant_do_not_cancel():
    others = sum_of_others(np.array([[1e12], [1], [2]], np.float32))
    np.testing.assert_allclose(others[:, 0], [3, 1e12, 1e12])
