"""``pgre.evaluate``: fit on the past, and score forecasts of what came next."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pgre.errors import PgreError
from pgre.evaluation.next_step import check_scorable, score_step
from pgre.evaluation.ranking import outlooks, rank_figures, rank_step, ranked_steps
from pgre.evaluation.result import Evaluation
from pgre.fitting.driver import finish, new_run
from pgre.fitting.result import Fit
from pgre.fitting.run import Run, Schedule
from pgre.forecasting.outlooks import future_outlook
from pgre.graph.graph import Graph
from pgre.models.settings import Model, check_count, check_rule, resolve_model
from pgre.progress import progress_bar
from pgre.reading.read import Data, read

# Fits the steps before the given one.
_Fitter = Callable[[int], Run]


def evaluate(
    data: Data,
    *,
    model: str | Model = "memory",
    communities: int | None = None,
    warmup: int = 1000,
    draws: int = 1000,
    thin: int = 1,
    chains: int = 1,
    seed: int = 0,
    kernel: str = "auto",
    rule: str | None = None,
    backtest: int = 1,
    ranking: bool = False,
    validation: bool = False,
    progress: bool = True,
) -> Evaluation:
    """Fit on every step but the last, and score all cells of the last beside counting baselines.

    The sampling options are those of ``pgre.fit``.

    Args:
        rule: carry, expected or predictive, in place of the model's own forecast rule.
        backtest: Score this many last steps that hold links, each from a fit of its own.
        ranking: Rank entities on the source's test steps instead, for MRR and Hits@k.
        validation: Leave the test steps out and score those before them, to choose settings.
    """
    settings = resolve_model(model, communities)
    rule = check_rule("rule", settings.rule if rule is None else rule)
    schedule = Schedule(warmup, draws, thin, chains, seed)
    if check_count("backtest", backtest) > 1 and ranking:
        raise PgreError("Ranking already covers all test steps, so it takes no backtest.")
    graph = read(data)

    def fit_before(step: int) -> Run:
        history = graph.until(step)
        return finish(history, new_run(history, settings, schedule, kernel), progress=progress)

    if ranking:
        return _rank(graph, ranked_steps(graph, validation), fit_before, rule, progress)
    return _score(graph, _last_steps(graph, backtest, validation), fit_before, rule, progress)


def _last_steps(graph: Graph, count: int, validation: bool) -> list[int]:
    steps = [step for step in range(1, graph.n_steps - 1) if len(graph.links_at(step))]
    if not validation and graph.n_steps > 1:
        steps.append(graph.n_steps - 1)
    if len(steps) < count:
        raise PgreError(
            f"Evaluation needs at least one step to fit and {count + validation} more to hold out, "
            f"but the graph has {graph.n_steps} in all. A shorter --step gives more."
        )
    for step in steps[-count:]:
        check_scorable(graph, step)
    return steps[-count:]


def _score(
    graph: Graph, steps: list[int], fit_before: _Fitter, rule: str, progress: bool
) -> Evaluation:
    figures = {}
    for step in steps:
        run = fit_before(step)
        scores = score_step(graph, step, future_outlook(graph.until(step), run, 1, rule), progress)
        figures[graph.steps[step]] = scores.figures
    by_step = pd.concat(figures, names=["step", "method"])
    table = by_step.groupby("method", sort=False).mean()
    return Evaluation(
        table, by_step, _settings(graph, run, rule), scores.curves, scores.reliability
    )


def _rank(graph: Graph, steps: range, fit_before: _Fitter, rule: str, progress: bool) -> Evaluation:
    run, ranks = fit_before(steps.start), {}
    with progress_bar("Ranking", len(steps), "steps", shown=progress) as bar:
        for step, outlook in outlooks(graph, run, steps, rule):
            ranks[graph.steps[step]] = rank_step(graph, step, outlook)
            bar.update()
    figures = {step: rank_figures(own) for step, own in ranks.items()}
    table = rank_figures(pd.concat(ranks)).rename_axis("method")
    by_step = pd.concat(figures, names=["step", "method"])
    return Evaluation(table, by_step, _settings(graph, run, rule))


def _settings(graph: Graph, run: Run, rule: str) -> dict[str, Any]:
    settings = Fit(graph, run).summary() | {"rule": rule}
    del settings["finished"]
    return settings
