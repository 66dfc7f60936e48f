"""The forecast that users hold: named links at one step, with probabilities and intervals."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from pgre.errors import PgreError
from pgre.forecasting.search import likeliest
from pgre.graph.graph import Graph
from pgre.models.probabilities import Outlook
from pgre.models.settings import check_count

Names = str | int | Iterable[str | int] | None

_TRIPLE = ["subject", "relation", "object"]
_ROWS_A_CHUNK = 20_000


class Forecast:
    """Link probabilities at one step, future or past. ``Fit.forecast`` makes one.

    Each table has the columns subject, relation, object, probability (the posterior mean), and
    lower and upper (the ends of a central credible interval).
    """

    def __init__(
        self, graph: Graph, step: int, outlook: Outlook, rule: str | None, interval: float
    ) -> None:
        self._graph, self._step, self._outlook = graph, step, outlook
        self.step = graph.step_label(step)
        self.rule = rule
        self.interval = _check_interval(interval)

    def __repr__(self) -> str:
        how = f"rule {self.rule}" if self.rule else "as fitted"
        return (
            f"Forecast of step {self.step}: {how}, {len(self._outlook.weight)} draws, "
            f"{self.interval:.0%} credible intervals"
        )

    def top(
        self,
        n: int = 10,
        *,
        subject: Names = None,
        relation: Names = None,
        object: Names = None,
        new: bool = False,
    ) -> pd.DataFrame:
        """List the likeliest links, of all or of the given names.

        With ``new``, only links that no earlier step held.
        """
        links = self._graph.links
        earlier = links[links[:, 0] < self._step] if new else links[:0]
        return self._likeliest(n, subject, relation, object, earlier)

    def missing(
        self, n: int = 10, *, subject: Names = None, relation: Names = None, object: Names = None
    ) -> pd.DataFrame:
        """List the likeliest links that a past step did not hold."""
        return self._likeliest(n, subject, relation, object, self._observed())

    def surprising(
        self, n: int = 10, *, subject: Names = None, relation: Names = None, object: Names = None
    ) -> pd.DataFrame:
        """List the least likely links that a past step did hold."""
        triples = self._observed()[:, [2, 1, 3]]
        for column, wanted in enumerate(self._chosen(subject, relation, object)):
            triples = triples[np.isin(triples[:, column], wanted)]
        table = self._table(triples).sort_values("probability", kind="stable", ignore_index=True)
        return table.head(check_count("The number of links", n))

    def score(self, triples: pd.DataFrame | Iterable[tuple[Any, Any, Any]]) -> pd.DataFrame:
        """Score (subject, relation, object) rows, or a table with those columns, in their order."""
        graph = self._graph
        rows = [
            (
                graph.entity_index(subject),
                graph.relation_index(relation),
                graph.entity_index(object_),
            )
            for subject, relation, object_ in _named_triples(triples)
        ]
        for subject, _, object_ in rows:
            if subject == object_:
                raise PgreError(
                    f"{graph.entities[subject]!r} is both subject and object of a triple. "
                    "Self-links are outside the model, so they have no probability."
                )
        return self._table(np.array(rows, int).reshape(-1, 3))

    def _observed(self) -> Int[np.ndarray, "L 4"]:
        if self._step >= self._graph.n_steps:
            raise PgreError(
                f"Step {self.step} has not been observed, so nothing in it is missing or "
                f"surprising. Choose a past step, such as {self._graph.steps[-1]}."
            )
        return self._graph.links_at(self._step)

    def _likeliest(
        self, n: int, subject: Names, relation: Names, object_: Names, excluded: np.ndarray
    ) -> pd.DataFrame:
        count = check_count("The number of links", n)
        chosen = self._chosen(subject, relation, object_)
        return self._table(likeliest(self._outlook, count, *chosen, excluded))

    def _chosen(
        self, subject: Names, relation: Names, object_: Names
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        graph = self._graph
        return (
            name_indices(subject, graph.entity_index, graph.n_entities),
            name_indices(relation, graph.relation_index, graph.n_relations),
            name_indices(object_, graph.entity_index, graph.n_entities),
        )

    def _table(self, triples: Int[np.ndarray, "n 3"]) -> pd.DataFrame:
        graph = self._graph
        figures = np.empty((3, len(triples)))
        for start in range(0, len(triples), _ROWS_A_CHUNK):
            chunk = np.s_[start : start + _ROWS_A_CHUNK]
            draws = self._outlook.probabilities(*triples[chunk].T)
            figures[:, chunk] = summarise(draws, self.interval)
        names = zip((graph.entities, graph.relations, graph.entities), triples.T, strict=True)
        columns = [*(np.array(known, dtype=object)[index] for known, index in names), *figures]
        return pd.DataFrame(
            dict(zip([*_TRIPLE, "probability", "lower", "upper"], columns, strict=True))
        )


def summarise(draws: Float[np.ndarray, "S n"], interval: float) -> Float[np.ndarray, "3 n"]:
    """Give the posterior mean, and the ends of a central credible interval."""
    tail = (1 - _check_interval(interval)) / 2
    return np.array([draws.mean(axis=0), *np.quantile(draws, [tail, 1 - tail], axis=0)], float)


def _check_interval(interval: float) -> float:
    if not (isinstance(interval, float) and 0 < interval < 1):
        raise PgreError(f"interval must lie between 0 and 1, such as 0.9, not {interval!r}.")
    return interval


def name_indices(names: Names, look_up: Callable[[Any], int], total: int) -> np.ndarray:
    if names is None:
        return np.arange(total)
    several = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not several:
        raise PgreError("An empty list of names selects nothing. Leave it out to select all.")
    return np.unique([look_up(name) for name in several])


def _named_triples(triples: Any) -> list[tuple[Any, ...]]:
    if isinstance(triples, pd.DataFrame):
        by_name = {str(column).strip().lower(): column for column in triples.columns}
        if by_name.keys() >= set(_TRIPLE):
            triples = triples[[by_name[name] for name in _TRIPLE]]
        triples = triples.itertuples(index=False)
    rows = [(row,) if isinstance(row, str) else tuple(row) for row in triples]
    if any(len(row) != 3 for row in rows):
        raise PgreError(
            "Give a list of (subject, relation, object), or a table with those columns."
        )
    return rows
