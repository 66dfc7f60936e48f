from dataclasses import replace

import numpy as np
import pytest

import pgre
from pgre.checking.diagnostics import import_arviz
from pgre.fitting.datasets import run_datasets
from tests.samples import QUICK

az = import_arviz()


@pytest.fixture(scope="module")
def long_fit(graph):
    return pgre.fit(graph, **QUICK | {"warmup": 1000, "draws": 128, "thin": 40})


def test_arviz_works_on_the_draws_as_they_are(fit, graph):
    data = fit.to_arviz()
    assert type(data).__name__ == ("InferenceData" if az.__version__ < "1" else "DataTree")
    assert data.posterior["transition"].dims == ("chain", "draw", "relation", "source")
    assert {"log_likelihood", "active_communities"} <= set(data.sample_stats)
    assert "self_transition[visits]" in az.summary(data).index
    assert az.ess(data)["total_rate"] > 0 and az.rhat(data)["total_rate"] > 0.9
    assert az.plot_trace(data) is not None
    np.testing.assert_array_equal(data.observed_data["link_count"], graph.to_dense().sum((2, 3)))


def test_many_relations_stay_within_arvizs_panels(fit):
    monitors = fit._run.monitors | {
        "self_transition": np.zeros((2, 24, 20)),
        "relation_mass": np.zeros((2, 24, 20)),
        "transition": np.zeros((2, 24, 20, 20)),
    }
    graph = replace(fit.graph, relations=tuple(map(str, range(20))))
    groups = run_datasets(graph, replace(fit._run, monitors=monitors, snapshots={}))
    assert 20 < sum(array[0, 0].size for array in groups["posterior"].values()) <= 40
    assert groups["dynamics"]["transition"].shape == (2, 24, 20, 20)


def test_replicated_counts_surround_the_observed_ones(long_fit):
    data = long_fit.to_arviz()
    replicated, observed = data.posterior_predictive["link_count"], data.observed_data["link_count"]
    z = (replicated.mean(("chain", "draw")) - observed) / replicated.std(("chain", "draw"))
    assert 0 < abs(z).max() < 2


def test_a_long_run_converges_whatever_its_labels(long_fit):
    run = long_fit._run
    snapshots = {name: kept.copy() for name, kept in run.snapshots.items()}
    for name in ("subject_loading", "object_loading", "community_weight"):
        snapshots[name][1] = snapshots[name][1][..., ::-1]
    switched = pgre.Fit(long_fit.graph, replace(run, snapshots=snapshots)).diagnose()
    diagnosis = long_fit.diagnose()
    assert diagnosis.converged and switched.converged, diagnosis
    expected = az.ess(run.monitors["log_likelihood"].astype(float))
    assert diagnosis.table.loc["log_likelihood", "ess_bulk"] == pytest.approx(expected)


def test_chains_that_disagree_are_reported(long_fit):
    monitors = dict(long_fit._run.monitors)
    monitors["log_likelihood"] = monitors["log_likelihood"] + [[0], [50]]
    diagnosis = pgre.Fit(long_fit.graph, replace(long_fit._run, monitors=monitors)).diagnose()
    assert not diagnosis.converged
    assert "on log_likelihood" in diagnosis.verdict and "separate modes" in diagnosis.verdict


@pytest.mark.parametrize("draws", [2, 24])
def test_a_short_single_chain_says_what_to_do(graph, draws):
    diagnosis = pgre.fit(graph, **QUICK | {"chains": 1, "draws": draws}).diagnose()
    assert diagnosis.verdict.startswith("Not converged") and "--resume" in diagnosis.verdict
