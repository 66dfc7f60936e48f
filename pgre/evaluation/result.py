"""The evaluation that users hold."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pgre.display import as_html, as_text, counted


@dataclass(frozen=True, repr=False)
class Evaluation:
    """How the model and the counting baselines did on held-out steps.

    The model's figures are also attributes, such as ``auc_pr`` or ``mrr``.
    """

    # A row for the model and one for each baseline, over all held-out steps.
    table: pd.DataFrame
    # The same for each step.
    by_step: pd.DataFrame
    settings: dict[str, Any]
    # Of the last held-out step, and not under ranking.
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)
    reliability: pd.DataFrame | None = None

    def summary(self) -> dict[str, Any]:
        """Give the model's figures, the settings and the baselines, ready for JSON."""
        baselines = self.table.drop(index="model").dropna(axis="columns", how="all")
        return {
            **self.table.loc["model"].to_dict(),
            **self.settings,
            "baselines": baselines.to_dict("index"),
            "by_step": self.by_step.xs("model", level="method").reset_index().to_dict("records"),
        }

    def __getattr__(self, name: str) -> Any:
        # Copying and unpickling ask for attributes before there are any.
        if "table" in vars(self) and name in (summary := self.summary()):
            return summary[name]
        raise AttributeError(f"An evaluation has no figure {name!r}.")

    def __repr__(self) -> str:
        return as_text(self._lines(), self.titled())

    def _repr_html_(self) -> str:
        return as_html(self._lines(), self.titled())

    def _lines(self) -> list[str]:
        settings, steps = self.settings, self.by_step.index.unique("step")
        span = (
            f"step {steps[0]}"
            if len(steps) == 1
            else f"{len(steps)} steps, {steps[0]} to {steps[-1]}"
        )
        return [
            f"Model {settings['model']}, rule {settings['rule']}, on held-out {span}"
            + (", with frozen parameters" if settings.get("frozen") else ""),
            f"{counted(settings['chains'], 'chain')} of {settings['warmup']:,} + "
            f"{settings['draws']:,} draws, "
            + (f"K = {settings['communities']}, " if settings["model"] != "history" else "")
            + f"{settings['kernel']} kernel, {1e3 * settings['seconds_per_sweep']:.1f} ms a sweep",
        ]

    def titled(self) -> pd.DataFrame:
        """Give the table as it is shown: a titled row a figure, and a column a method."""
        return self.table.T.rename(index=_TITLES).rename(
            columns=lambda name: name.replace("_", " ")
        )


_TITLES = {
    "auc_roc": "AUC-ROC",
    "auc_pr": "AUC-PR",
    "auc_pr_new": "AUC-PR, new links",
    "log_loss": "log loss",
    "brier": "Brier score",
    "calibration_error": "calibration error",
    "expected_links": "expected links",
    "observed_links": "observed links",
    "mrr": "MRR",
    "hits_at_1": "Hits@1",
    "hits_at_3": "Hits@3",
    "hits_at_10": "Hits@10",
}
