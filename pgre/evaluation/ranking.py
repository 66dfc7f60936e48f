"""The single-step ranking protocol: for each true link, rank all entities at either end."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from pgre.errors import PgreError
from pgre.evaluation.baselines import counting_baselines
from pgre.evaluation.metrics import filtered_ranks
from pgre.fitting.driver import continued_run, finish
from pgre.fitting.run import Run
from pgre.forecasting.outlook import Outlook
from pgre.forecasting.outlooks import frozen_outlooks, future_outlook
from pgre.graph.graph import Graph
from pgre.graph.risk import Cells
from pgre.inference.observations import Observed

_CELLS_A_BATCH = 2**22
# The update that takes in each step once it has been ranked.
_UPDATE_WARMUP, _UPDATE_DRAWS_IN_ALL = 8, 24
_MOST_DRAWS = 64

_Scorer = Callable[[np.ndarray, np.ndarray], Float[np.ndarray, "Q N"]]


def ranked_steps(graph: Graph, validation: bool) -> range:
    """Give the source's own test or validation steps, or else the last or next-to-last tenth."""
    tenth = max(1, graph.n_steps // 10)
    valid, test = graph.split or (graph.n_steps - 2 * tenth, graph.n_steps - tenth)
    steps = range(valid, test) if validation else range(test, graph.n_steps)
    if steps.start < 1 or not any(len(graph.links_at(step)) for step in steps):
        kind = "validation" if validation else "test"
        raise PgreError(f"Ranking needs steps to fit, and after them {kind} steps that hold links.")
    return steps


def outlooks(
    graph: Graph, run: Run, observed: Observed | None, steps: range, rule: str, frozen: bool
) -> Iterator[tuple[int, Outlook]]:
    """Forecast each step that holds links, from a run that has seen only the steps before it."""
    if frozen:
        every = zip(steps, frozen_outlooks(graph, run, steps, rule, _MOST_DRAWS), strict=True)
        yield from ((step, outlook) for step, outlook in every if len(graph.links_at(step)))
        return
    draws = min(-(-_UPDATE_DRAWS_IN_ALL // run.schedule.chains), run.schedule.draws)
    history = graph.until(steps.start)
    for step in (step for step in steps if len(graph.links_at(step))):
        if step > steps.start:
            before, history = history, graph.until(step)
            run = continued_run(history, before, run, _UPDATE_WARMUP, draws)
            run, observed = finish(history, run, progress=False, earlier=observed)
        yield step, future_outlook(history, run, 1, rule, _MOST_DRAWS)


def rank_step(graph: Graph, step: int, outlook: Outlook) -> pd.DataFrame:
    """Give the rank of each link's object, then of each one's subject, with a column a method."""
    _, relation, subject, object_ = graph.links_at(step).astype(np.int64).T
    scorers: dict[str, tuple[_Scorer, _Scorer]] = {
        "model": (outlook.mean_rates, outlook.reversed().mean_rates)
    }
    for name, counts in counting_baselines(graph.until(step)).items():
        scorers[name] = counts.scores, counts.reversed().scores
    queries: list[tuple] = [
        (outlook.cells, subject, relation, object_),
        (outlook.cells.reversed(), object_, relation, subject),
    ]
    if graph.undirected:  # Both ends ask the same question, so their answers filter each other.
        queries = [(outlook.cells, *np.hstack([query[1:] for query in queries]))]
    return pd.DataFrame(
        {
            name: np.concatenate(
                [_ranks(way, *query) for way, query in zip(ways, queries, strict=False)]
            )
            for name, ways in scorers.items()
        }
    )


def rank_figures(ranks: pd.DataFrame) -> pd.DataFrame:
    hits = {f"hits_at_{k}": (ranks <= k).mean() for k in (1, 3, 10)}
    return pd.DataFrame({"mrr": (1 / ranks).mean(), **hits})


def _ranks(
    scorer: _Scorer, cells: Cells, known: np.ndarray, relation: np.ndarray, answer: np.ndarray
) -> Float[np.ndarray, " L"]:
    queries: Int[np.ndarray, "Q 2"]
    queries, query = np.unique(np.column_stack([known, relation]), axis=0, return_inverse=True)
    everyone = np.arange(len(cells.objects))
    ranks, size = np.empty(len(answer)), max(1, _CELLS_A_BATCH // len(everyone))
    for start in range(0, len(queries), size):
        batch = queries[start : start + size]
        scores = scorer(*batch.T)
        # Every method knows the risk set.
        scores[~cells.holds(batch[:, :1], everyone)] = -np.inf
        mine = (query >= start) & (query < start + size)
        ranks[mine] = filtered_ranks(scores, query[mine] - start, answer[mine])
    return ranks
