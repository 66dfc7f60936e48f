"""The history terms' parameters and blocks. An effect's weights share a mean over relations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from pgre.graph.graph import Graph
from pgre.graph.risk import Cells
from pgre.models.effects import effects_of
from pgre.models.settings import Gamma, Model
from pgre.sampling.conditionals import Gam, State, Walk
from pgre.sampling.kernels.interface import Allocation
from pgre.terms import pooling
from pgre.terms.history.covariates import Covariates, History
from pgre.terms.history.outlook import HistoryOutlook
from pgre.terms.interface import Block, Given, Moment, Parameter, Term
from pgre.terms.past import flushed

_START = 0.02


def _means(given: Given, state: State) -> Walk:
    return pooling.shared_mean(
        "effect_mean",
        state["effect_mean"],
        given.model.effect_mean,
        given.model.effect_shape,
        state["effect_counts"],
        pooling.exposure(given, state, HistoryTerms.name),
        spread=lambda mean: mean,
        gather=lambda each: each.sum(axis=0),
    )


def _weights(given: Given, state: State) -> Gam:
    exposure, shape = pooling.exposure(given, state, HistoryTerms.name), given.model.effect_shape
    return pooling.weights("effect", state["effect_mean"], shape, state["effect_counts"], exposure)


class HistoryTerms(Term):
    name = "history"

    def is_in(self, model: Model) -> bool:
        return bool(model.history_terms)

    def labels(self, model: Model, graph: Graph) -> dict[str, Sequence[Any]]:
        return {
            "covariate": [each.name for each in effects_of(model.history_terms, graph.attributes)]
        }

    def parameters(self, model: Model, graph: Graph) -> list[Parameter]:
        # Past a sum of about 1, the effects would beget more links at every step than at the last.
        effects = len(effects_of(model.history_terms, graph.attributes))
        tight = {"effect_mean": Gamma(6, 6 * effects / (0.1 if model.family else 0.8))}
        return [
            Parameter("effect", ("relation", "covariate"), _START, tight={"effect_shape": 2}),
            Parameter("effect_mean", ("covariate",), _START, tight=tight),
        ]

    def blocks(self, given: Given, state: State) -> list[Block]:
        weights = Block(_weights)
        return [Block(_means, without=(weights,)), weights]

    def empty_past(self, model: Model, graph: Graph) -> History:
        return History.empty(effects_of(model.history_terms, graph.attributes), graph)

    def observe(self, past: History, cells: Cells, links: np.ndarray) -> tuple[dict[str, Any], Any]:
        covariates, (_, relation, subject, object_) = Covariates(past, cells), links.T
        values = covariates.at(subject, relation, object_)
        if cells.undirected:
            values = (values + covariates.at(object_, relation, subject)) / 2
        return {"covariates": flushed(values)}, covariates.totals

    def observed_bytes(self, model: Model, graph: Graph) -> int:
        effects = len(effects_of(model.history_terms, graph.attributes))
        return 4 * effects * (graph.n_links + graph.n_steps * graph.n_relations)

    def factors(self, given: Given, state: State) -> dict[str, Array]:
        return {"effect": state["effect"]}

    def counts(self, given: Given, state: State, allocation: Allocation) -> State:
        return {"effect_counts": allocation.by_effect}

    def step_rates(self, given: Given, state: State) -> Float[Array, " T"]:
        by_step = (given.data.by_step[self.name] * state["effect"]).sum(axis=(1, 2))
        return given.data.risk.share * by_step

    def outlook(self, moment: Moment, draws: State) -> HistoryOutlook:
        weight = moment.scale[:, None, None] * draws["effect"]
        return HistoryOutlook(moment, Covariates(moment.past, moment.cells), weight)
