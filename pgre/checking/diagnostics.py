"""Whether a run has converged: ArviZ's ESS and R-hat, and a verdict in plain words."""

import warnings
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from pgre.display import as_html, as_text
from pgre.fitting.run import Run
from pgre.forecasting.outlooks import future_outlook
from pgre.forecasting.search import likeliest
from pgre.graph.graph import Graph
from pgre.terms.communities.term import watched_step

_MOST_R_HAT = 1.05
_LEAST_ESS = 100
_FEWEST_DRAWS = 8
_FORECASTS = 10
_RELATIONS = 10
_FIGURES = ["ess_bulk", "ess_tail", "r_hat"]
# Forecasts are usable where no two chains differ by more than this in probability.
_AGREEMENT = 0.05

_Series = dict[str, Float[np.ndarray, "chain draw"]]


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """``table`` has a row a quantity; only those that are ``judged`` count for the verdict."""

    table: pd.DataFrame
    converged: bool
    verdict: str

    def summary(self) -> dict[str, Any]:
        """Give the verdict and every row, ready for JSON."""
        judged = self.table[self.table["judged"]]
        return {
            "converged": self.converged,
            "verdict": self.verdict,
            "max_r_hat": judged["r_hat"].max(),
            "min_ess_bulk": judged["ess_bulk"].min(),
            "quantities": self.table.reset_index().to_dict("records"),
        }

    def __repr__(self) -> str:
        return f"{as_text([], self.table)}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        return as_html([self.verdict], self.table)


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def diagnose(graph: Graph, run: Run) -> Diagnosis:
    run.check_has_draws()
    forecasts = _top_forecasts(graph, run)
    judged = _identified(graph, run) | forecasts
    series = judged | _watched(graph, run)
    table = pd.DataFrame(
        [[draws.mean(), *ess_and_r_hat(draws)] for draws in series.values()],
        pd.Index(list(series), name="quantity"),
        ["mean", *_FIGURES],
    )
    table["ess_per_second"] = table["ess_bulk"] / run.seconds
    table["judged"] = table.index.isin(list(judged))
    return Diagnosis(table, *_verdict(table[table["judged"]], run, forecasts))


def _identified(graph: Graph, run: Run) -> _Series:
    monitors = run.monitors
    scalars = ("log_likelihood", "subject_shape", "object_shape")
    series = {name: monitors[name] for name in scalars if name in monitors}
    if run.model.transitions and graph.n_relations > 1:
        links = np.bincount(graph.links[:, 1], minlength=graph.n_relations)
        for relation in sorted(np.argsort(-links, kind="stable")[:_RELATIONS]):
            name = f"self_transition[{graph.relations[relation]}]"
            series[name] = monitors["self_transition"][:, :, relation]
    return series


def _top_forecasts(graph: Graph, run: Run) -> _Series:
    outlook = future_outlook(graph, run, 1, run.model.rule)
    entities, relations = np.arange(graph.n_entities), np.arange(graph.n_relations)
    triples = likeliest(outlook, _FORECASTS, entities, relations, entities, graph.links[:0])
    by_chain = outlook.probabilities(*triples.T).T.reshape(len(triples), run.schedule.chains, -1)
    return {
        f"forecast[{graph.entities[i]}, {graph.relations[r]}, {graph.entities[j]}]": draws
        for (i, r, j), draws in zip(triples, by_chain, strict=True)
    }


def _watched(graph: Graph, run: Run) -> _Series:
    """The paper's monitors, and the scales that trade against one another."""
    monitors, series = run.monitors, {}
    if run.model.transitions:
        transition = monitors.get("transition", run.snapshots["transition"])
        for relation in (row for row in (0, 2, 7) if row < graph.n_relations):
            series[f"transition[{relation}, 0]"] = transition[:, :, relation, 0]
    # Labels differ between chains, so these come from the first alone.
    share = monitors.get("weight_share", np.zeros((1, 1, 0)))[:1]
    for community in np.argsort(-share.mean(axis=(0, 1)))[:2]:
        name = f"weight_share[{watched_step(graph.n_steps)}, 0, {community}], chain 0"
        series[name] = share[:, :, community]
    scales = ("total_weight", "persistence", "loading_scale")
    return series | {name: monitors[name] for name in scales if name in monitors}


def ess_and_r_hat(draws: Float[np.ndarray, "chain draw"]) -> list[float]:
    if draws.shape[1] < _FEWEST_DRAWS or np.ptp(draws) == 0:
        return [np.nan] * len(_FIGURES)
    arviz, draws = import_arviz(), draws.astype(float)
    half = draws.shape[1] // 2
    # ArviZ wants two chains for R-hat, so the halves of a single one stand in.
    chains = draws if len(draws) > 1 else draws[0, -2 * half :].reshape(2, half)
    with np.errstate(all="ignore"):
        tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        return [float(arviz.ess(draws, method="bulk")), float(tail), float(arviz.rhat(chains))]


def _verdict(judged: pd.DataFrame, run: Run, forecasts: _Series) -> tuple[bool, str]:
    draws, chains = run.draws_done, run.schedule.chains
    if draws < _FEWEST_DRAWS:
        return False, f"Not converged: {draws} draws are too few to judge. {_lengthen(1000)}"
    # A quantity that never changes, such as a certain link, has no figures and raises no doubt.
    apart, thin = judged["r_hat"] > _MOST_R_HAT, judged["ess_bulk"] < _LEAST_ESS
    lone = " One chain cannot reveal separate modes; two or more can." if chains == 1 else ""
    if not (apart | thin).any():
        return True, (
            f"Converged: R-hat is at most {_MOST_R_HAT} and bulk ESS at least {_LEAST_ESS} on "
            f"every judged quantity. The results can be used as they are.{lone}"
        )
    faults = []
    if apart.any():
        worst = judged["r_hat"].idxmax()
        faults.append(
            f"R-hat is above {_MOST_R_HAT} on {apart.sum()} of {len(judged)} quantities "
            f"(up to {judged['r_hat'].max():.2f}, on {worst})"
        )
    if thin.any():
        faults.append(
            f"bulk ESS is below {_LEAST_ESS} on {thin.sum()} of {len(judged)} "
            f"(down to {judged['ess_bulk'].min():.0f})"
        )
    advice = [f"Not converged: {', and '.join(faults)}."]
    if chains > 1:
        gap = max(np.ptp(by_chain.mean(axis=1)) for by_chain in forecasts.values())
        advice.append(
            f"The chains agree on the top forecasts to within {gap:.3f}, so those can be used; "
            "read communities and transitions as one plausible account among several."
            if gap <= _AGREEMENT
            else f"The chains differ on the top forecasts by up to {gap:.2f}, so those are rough."
        )
    advice.append(_lengthen(max(4 * draws, 1000)))
    if apart.any() and chains > 1:
        advice.append(
            "If R-hat stays high, the chains sit in separate modes, and more --chains will do more "
            "than more draws."
        )
    return False, " ".join(advice) + lone


def _lengthen(draws: int) -> str:
    command = f"pgre fit --out FIT --resume --draws {draws}"
    return f"Sample more with `{command}`, or fit.resume(draws={draws})."
