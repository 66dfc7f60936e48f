"""What 1.0.0 made public. More may be added to pgre, but nothing here may be taken out of it."""

import inspect
from operator import attrgetter

import pytest
import typer

import pgre
from pgre.cli import app

# A default of ... must exist, but is a choice of model, schedule or pooling of chains that a
# release may better.
SAMPLING = (
    "model=..., communities=None, warmup=..., draws=..., seed=0, kernel='auto', progress=True"
)
FILTERS = "subject=None, relation=None, object=None"
CALLS = {
    "pgre.read": f"data, *, {FILTERS}, time=None, end=None, step=None, until=None, sheet=None, "
    "top_entities=None, top_relations=None, date_order=None, encoding=None",
    "pgre.demo_graph": "",
    "pgre.Graph": "entities, relations, steps, links, split=None, source='', notes=()",
    "pgre.Model": "name=..., **settings",
    "pgre.fit": f"data, *, {SAMPLING}, thin=..., chains=..., out=None, overwrite=False, "
    "shard_links=False",
    "pgre.load": "path",
    "pgre.evaluate": f"data, *, {SAMPLING}, thin=..., chains=..., rule=None, backtest=1, "
    "ranking=False, validation=False",
    "pgre.report": "fit, out, *, evaluation=None, overwrite=False",
    "pgre.simulate": "entities=30, relations=3, steps=10, *, model=..., communities=None, seed=0",
    "pgre.calibrate": f"entities=5, relations=2, steps=4, *, {SAMPLING}, replicates=...",
    "pgre.numpyro_model": "model, entities, relations, steps, links=None",
    "pgre.GibbsKernel": "graph, model=..., kernel='auto'",
    "pgre.plot.forecast": "links, *, ax=None",
    "pgre.plot.transitions": "fit, *, top=25, ax=None",
    "pgre.plot.community_weights": "fit, relations=None, *, top=8, chain=..., ax=None",
    "pgre.plot.community": "fit, community=None, *, top=6, chain=..., ax=None",
    "pgre.plot.memory_weights": "fit, *, top=15, repeats=True, ax=None",
    "pgre.plot.predictive_counts": "fit, relation=None, *, ax=None",
    "pgre.plot.trace": "fit, name='log_likelihood', *, ax=None, **coordinates",
    "pgre.plot.precision_recall": "evaluation, *, ax=None",
    "pgre.plot.reliability": "evaluation, *, ax=None",
    "pgre.plot.calibration": "result, *, ax=None",
    "graph.until": "step",
    "graph.to_dense": "",
    "fit.forecast": "ahead=1, *, at=None, rule=None, interval=0.9",
    "fit.communities": "*, chain=..., leaders=5",
    "fit.transitions": "*, interval=0.9",
    "fit.memory_weights": "*, interval=0.9, by_trace=False",
    "fit.to_arviz": "",
    "fit.save": "path, *, overwrite=False",
    "fit.resume": "*, draws=None, out=None, overwrite=False, progress=True",
    "fit.update": "new_events, *, warmup=..., draws=..., progress=True, **reading",
    "forecast.top": f"n=10, *, {FILTERS}, new=False",
    "forecast.missing": f"n=10, *, {FILTERS}",
    "forecast.surprising": f"n=10, *, {FILTERS}",
    "forecast.score": "triples",
}

SETTINGS = (
    "communities subject_shape object_shape subject_rate object_rate loading_scale step_scale "
    "weight_rate total_mass mass_rate persistence transition_prior transitions traces "
    "memory_shape own_memory_mean cross_memory_mean scaled_start rule"
)
FIGURES = "auc_roc auc_pr auc_pr_new log_loss brier calibration_error expected_links observed_links"
RUN = "model communities kernel chains warmup draws thin seed seconds_per_sweep"
LINKS = "subject relation object probability lower upper"
WEIGHTS = "source direction relation weight lower upper events"

ATTRIBUTES = {
    "graph": "entities relations steps links split notes n_entities n_relations n_steps n_links",
    "fit": "graph model finished",
    "fit.model": f"name {SETTINGS}",
    "diagnosis": "table converged verdict",
    "evaluation": f"table by_step {FIGURES} seconds_per_sweep",
}

# The columns of tables, and the keys of what --json prints.
CONTENTS = {
    "graph.to_frame()": "subject relation object time",
    "graph.summary()": "entities relations steps links first_step last_step source notes",
    "fit.summary()": f"{RUN} finished",
    "fit.communities()": "share subjects objects relations",
    "fit.transitions()": "source relation share lower upper",
    "fit.memory_weights()": WEIGHTS,
    "fit.memory_weights(by_trace=True)": f"{WEIGHTS} trace",
    "forecast.top()": LINKS,
    "forecast.score(forecast.top()[['subject', 'relation', 'object']])": LINKS,
    "fit.forecast(at='2008').missing()": LINKS,
    "fit.forecast(at='2008').surprising()": LINKS,
    "diagnosis.table": "mean ess_bulk ess_tail r_hat ess_per_second judged",
    "diagnosis.summary()": "converged verdict max_r_hat min_ess_bulk quantities",
    "evaluation.table": FIGURES,
    "evaluation.table.index": "model last_step frequency decayed_counts",
    "evaluation.by_step": FIGURES,
    "evaluation.summary()": f"{FIGURES} {RUN} rule baselines by_step",
}

READER_FLAGS = (
    "subject relation object time end step until top-entities top-relations date-order encoding "
    "sheet"
)
MODEL_FLAGS = "model communities set seed"
SAMPLER_FLAGS = f"{MODEL_FLAGS} warmup draws chains kernel"
FLAGS = {
    "demo": f"out overwrite json thin {SAMPLER_FLAGS}",
    "inspect": f"json {READER_FLAGS}",
    "fit": f"out resume overwrite json thin {READER_FLAGS} {SAMPLER_FLAGS}",
    "forecast": "top subject relation object new ahead at missing surprising triples rule interval",
    "evaluate": f"rule backtest ranking validation json thin {READER_FLAGS} {SAMPLER_FLAGS}",
    "diagnose": "json",
    "report": "out overwrite",
    "simulate": f"out truth overwrite entities relations steps {MODEL_FLAGS}",
    "calibrate": f"plot overwrite json entities relations steps replicates {SAMPLER_FLAGS}",
}


@pytest.fixture(scope="module")
def objects(graph, fit, evaluation):
    made = {"graph": graph, "fit": fit, "evaluation": evaluation}
    return made | {"pgre": pgre, "forecast": fit.forecast(), "diagnosis": fit.diagnose()}


@pytest.mark.parametrize("name", CALLS)
def test_arguments(objects, name):
    present = inspect.signature(eval(name, objects))
    promised = inspect.signature(eval(f"lambda {CALLS[name]}: None")).parameters.values()
    for position, old in enumerate(promised):
        if old.kind is old.VAR_KEYWORD:
            assert any(new.kind is old.kind for new in present.parameters.values())
            continue
        new = present.parameters[old.name]
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD)
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(present.parameters)[position] == old.name
        if old.default not in (old.empty, ...):
            assert new.default == old.default, old.name
    # Nothing has become required.
    required = [old for old in promised if old.default is old.empty]
    present.bind(**{old.name: None for old in required if old.kind is not old.VAR_KEYWORD})


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attributes(objects, name):
    owner = eval(name, objects)
    assert not [wanted for wanted in ATTRIBUTES[name].split() if not hasattr(owner, wanted)]


@pytest.mark.parametrize("expression", CONTENTS)
def test_contents(objects, expression):
    assert set(CONTENTS[expression].split()) <= set(eval(expression, objects))


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    parameters = typer.main.get_command(app).commands[name].params
    present = {flag for parameter in parameters for flag in parameter.opts}
    assert {f"--{flag}" for flag in FLAGS[name].split()} <= present


@pytest.mark.parametrize("name", ["paper", "pge", "hierarchical", "memory"])
def test_models_take_every_setting(name):
    values = attrgetter(*SETTINGS.split())(pgre.Model(name))
    assert pgre.Model(name, **dict(zip(SETTINGS.split(), values, strict=True))) == pgre.Model(name)


def test_exports(fit):
    functions = {name.split(".")[1] for name in CALLS if name.startswith("pgre.")}
    assert functions | {"Fit", "PgreError", "PgreWarning"} <= set(pgre.__all__)
    assert isinstance(fit, pgre.Fit)
    assert issubclass(pgre.PgreError, ValueError)
    assert issubclass(pgre.PgreWarning, Warning)


@pytest.mark.slow
def test_results_that_take_a_run_of_their_own(graph):
    quick = {"communities": 2, "warmup": 5, "draws": 19, "progress": False}
    results = [
        (pgre.simulate(5, 2, 3), "graph model parameters"),
        (pgre.calibrate(replicates=20, **quick), "passed table ranks band summary"),
        (pgre.evaluate(graph, ranking=True, **quick), "mrr hits_at_1 hits_at_3 hits_at_10"),
    ]
    for result, names in results:
        assert not [wanted for wanted in names.split() if not hasattr(result, wanted)]
