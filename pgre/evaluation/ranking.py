"""The single-step ranking protocol: for each true link, rank all entities at either end."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from pgre.errors import PgreError
from pgre.evaluation.baselines import counting_baselines
from pgre.evaluation.metrics import filtered_ranks
from pgre.fitting.driver import continued_run, finish
from pgre.fitting.run import Run
from pgre.forecasting.outlooks import future_outlook
from pgre.graph.graph import Graph
from pgre.models.probabilities import Outlook

_CELLS_A_BATCH = 2**22
# The update that takes in each step once it has been ranked.
_UPDATE_WARMUP, _UPDATE_DRAWS = 8, 24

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


def outlooks(graph: Graph, run: Run, steps: range, rule: str) -> Iterator[tuple[int, Outlook]]:
    """Forecast each step that holds links, from a run that has seen only the steps before it."""
    warmup, draws = _UPDATE_WARMUP, min(_UPDATE_DRAWS, run.schedule.draws)
    for step in steps:
        if len(graph.links_at(step)):
            history = graph.until(step)
            if step > steps.start:
                run = finish(history, continued_run(history, run, warmup, draws), progress=False)
            yield step, future_outlook(history, run, 1, rule)


def rank_step(graph: Graph, step: int, outlook: Outlook) -> pd.DataFrame:
    """Give the rank of each link's object, then of each one's subject, with a column a method."""
    _, relation, subject, object_ = graph.links_at(step).astype(np.int64).T
    everyone = np.arange(graph.n_entities)
    scorers: dict[str, tuple[_Scorer, _Scorer]] = {
        "model": (
            partial(outlook.mean_rates, objects=everyone),
            partial(outlook.reversed().mean_rates, objects=everyone),
        )
    }
    for name, counts in counting_baselines(graph.until(step)).items():
        scorers[name] = counts.scores, counts.reversed().scores
    return pd.DataFrame(
        {
            name: np.concatenate(
                [
                    _ranks(forward, subject, relation, object_, graph.n_entities),
                    _ranks(backward, object_, relation, subject, graph.n_entities),
                ]
            )
            for name, (forward, backward) in scorers.items()
        }
    )


def rank_figures(ranks: pd.DataFrame) -> pd.DataFrame:
    hits = {f"hits_at_{k}": (ranks <= k).mean() for k in (1, 3, 10)}
    return pd.DataFrame({"mrr": (1 / ranks).mean(), **hits})


def _ranks(
    scorer: _Scorer, known: np.ndarray, relation: np.ndarray, answer: np.ndarray, n_entities: int
) -> Float[np.ndarray, " L"]:
    queries: Int[np.ndarray, "Q 2"]
    queries, query = np.unique(np.column_stack([known, relation]), axis=0, return_inverse=True)
    ranks, size = np.empty(len(answer)), max(1, _CELLS_A_BATCH // n_entities)
    for start in range(0, len(queries), size):
        batch = queries[start : start + size]
        scores = scorer(*batch.T)
        # Every method knows that a self-link cannot happen.
        scores[np.arange(len(batch)), batch[:, 0]] = -np.inf
        mine = (query >= start) & (query < start + size)
        ranks[mine] = filtered_ranks(scores, query[mine] - start, answer[mine])
    return ranks
