"""ESS and R-hat of four default chains on icews18-500, and what the extra moves add."""

from contextlib import ExitStack
from unittest.mock import patch

import pandas as pd
from pgre.inference.blocks import rescale

import pgre
from benchmarks.common import publish
from pgre.fitting import placement
from pgre.inference import sweep

_SEEDS = 3
_WITHOUT = {
    "scale moves": (
        rescale,
        "rescale",
        lambda kernel, key, model, state, exposure, *_: (state, exposure),
    ),
    "repeated dynamics": (sweep, "dynamics_passes", lambda *_: 1),
}


def four_chains(graph: pgre.Graph) -> pd.DataFrame:
    diagnosis = pgre.fit(graph, chains=4, progress=False).diagnose()
    print(diagnosis.verdict)
    return diagnosis.table


def ess_a_second(graph: pgre.Graph, model: str, without: str | None = None) -> pd.Series:
    """Give the median over single chains, so that separate modes play no part."""
    placement._numbered_sweep.cache_clear()
    with ExitStack() as patches:
        if without:
            patches.enter_context(patch.object(*_WITHOUT[without]))
        fits = (
            pgre.fit(graph, model=model, chains=1, seed=seed, progress=False)
            for seed in range(_SEEDS)
        )
        rates = pd.DataFrame([fit.diagnose().table["ess_per_second"] for fit in fits])
    diagonal = rates.filter(like="self_transition").median(axis="columns")
    return rates[["total_weight", "log_likelihood"]].assign(self_transition=diagonal).median()


if __name__ == "__main__":
    training = pgre.read("icews18-500").until(9)
    publish("mixing_four_chains", four_chains(training))
    cases = [
        ("paper", None),
        ("paper", "scale moves"),
        ("memory", None),
        *(("memory", move) for move in _WITHOUT),
    ]
    rows = {
        f"{model}, without {move or 'nothing'}": ess_a_second(training, model, move)
        for model, move in cases
    }
    publish("mixing_moves", pd.DataFrame(rows).T)
