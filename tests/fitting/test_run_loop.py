from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from pgre.inference.start import initial_state

import pgre
from pgre.compiling import jit
from pgre.fitting import placement
from pgre.fitting.driver import finish, new_run
from pgre.fitting.run import Schedule
from pgre.inference.observations import observe
from pgre.inference.sweep import sweep
from pgre.sampling.kernels import select_kernel
from tests.samples import QUICK, assert_same_draws


def test_a_seed_fixes_the_draws_and_chains_differ(graph, fit):
    assert_same_draws(pgre.fit(graph, **QUICK), fit)
    first, second = fit._run.monitors["log_likelihood"]
    other_seed = pgre.fit(graph, seed=1, **QUICK)._run.monitors["log_likelihood"]
    assert not np.isin(first, [second, *other_seed]).any()


def test_thinning_keeps_every_nth_draw(graph, fit):
    thinned = pgre.fit(graph, **QUICK | {"draws": 8, "thin": 3})
    expected = fit._run.monitors["log_likelihood"][:, ::3]
    np.testing.assert_array_equal(thinned._run.monitors["log_likelihood"], expected)


def test_a_lengthened_run_is_the_long_run_with_bounded_snapshots(graph, fit):
    longer = fit.resume(draws=300, progress=False)
    assert_same_draws(longer, pgre.fit(graph, **QUICK | {"draws": 300}))
    assert longer._run.snapshots["transition"].shape[:2] == (2, 75)
    every_fourth = longer._run.monitors["transition"][:, ::4]
    np.testing.assert_array_equal(longer._run.snapshots["transition"], every_fourth)
    with pytest.raises(pgre.PgreError, match="not cut"):
        fit.resume(draws=5)


def test_a_shape_is_traced_once_for_all_seeds_chains_and_lengths(graph, monkeypatch):
    traced = []
    monkeypatch.setattr(placement, "sweep", lambda *parts: traced.append(1) or sweep(*parts))
    model = pgre.Model("pge", communities=2, weight_rate=1.25)
    for seed, chains in ((0, 3), (1, 1)):
        pgre.fit(
            graph, model=model, seed=seed, chains=chains, warmup=2, draws=chains, progress=False
        )
    assert len(traced) == 1


def test_scale_moves_begin_after_settling(graph):
    model = pgre.Model("pge", communities=2, weight_rate=1.25)
    start = initial_state(model, graph), observe(graph, model)
    advance = jit(partial(sweep, model, select_kernel("auto"), jax.random.key(0), *start))
    early, settled, later = (advance(number)[0].subject_loading for number in (99, 100, 500))
    np.testing.assert_array_equal(settled, later)
    # The moves multiply each community's column by one factor.
    factors = np.asarray(settled / early)
    assert np.ptp(factors, axis=0).max() < 1e-5 < np.abs(factors - 1).min()


@pytest.mark.parametrize("part", ["subject_loading", "community_weight", "transition"])
def test_a_non_finite_state_stops_the_run(graph, fit, part):
    run = new_run(graph, fit.model, Schedule(5, 5, 1, 1, 0), "auto")
    broken = run.states[0]._replace(**{part: getattr(run.states[0], part) * np.float32("nan")})
    with pytest.raises(pgre.PgreError, match="non-finite state"):
        finish(graph, replace(run, states=(broken,)), progress=False)


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 0},
        {"warmup": -1},
        {"chains": 1.5},
        {"seed": 2**32},
        {"kernel": "gpu"},
        {"model": "x"},
    ],
)
def test_bad_options_are_named(graph, options):
    with pytest.raises(pgre.PgreError, match=next(iter(options))):
        pgre.fit(graph, **options)
