"""Plots of what a fit found."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pgre.errors import PgreError
from pgre.fitting.result import Fit
from pgre.fitting.tables import community_events, member_shares, transition_draws
from pgre.forecasting.forecast import Forecast, name_indices
from pgre.models.settings import check_count
from pgre.plot.canvas import (
    BLUE,
    ORANGE,
    axes_or_new,
    draw_intervals,
    label,
    label_steps,
    rows_size,
    side_legend,
)

_MOST_NUMBERED_RELATIONS = 12


def transitions(fit: Fit, *, top: int = 25, ax: Axes | None = None) -> Axes:
    """Show the transition matrix among the ``top`` relations with most links."""
    graph = fit.graph
    links = np.bincount(graph.links[:, 1], minlength=graph.n_relations)
    shown = np.argsort(-links, kind="stable")[: check_count("top", top)]
    matrix = transition_draws(fit._run).mean(axis=0)[np.ix_(shown, shown)]
    ax = axes_or_new(ax, transitions_size(len(shown)))
    # A square-root scale keeps small flows visible beside the diagonal.
    image = ax.imshow(matrix, cmap="Blues", norm=PowerNorm(0.5, 0, 1), interpolation="none")
    names = [label(graph.relations[relation]) for relation in shown]
    ax.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(names)), names)
    ax.tick_params(labelsize=8.5, length=0)
    ax.spines[:].set_visible(False)
    if len(shown) <= _MOST_NUMBERED_RELATIONS:
        for row, column in np.argwhere(matrix >= 0.02):
            share = matrix[row, column]
            colour = "white" if share > 0.35 else "black"
            ax.text(column, row, f"{share:.0%}", ha="center", va="center", color=colour, size=8)
    ax.figure.colorbar(
        image, ax=ax, shrink=0.6, format=PercentFormatter(1), ticks=[0, 0.05, 0.25, 0.5, 1]
    )
    ax.set(xlabel="from this relation", ylabel="to this relation, a step later")
    ax.set_title("Where each relation's weight flows")
    return ax


def transitions_size(relations: int) -> tuple[float, float]:
    side = min(4 + 0.3 * relations, 8.5)
    return side + 1.5, side


def community_weights(
    fit: Fit,
    relations: str | Iterable[str] | None = None,
    *,
    top: int = 8,
    chain: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Show the largest communities' expected events over time: by chosen relation, or of all."""
    graph, events = fit.graph, community_events(fit.graph, fit._run, chain)
    names = [""]
    if relations is None:
        events = events.sum(axis=2, keepdims=True)
    else:
        chosen = name_indices(relations, graph.relation_index, graph.n_relations)
        events, names = (
            events[:, :, chosen],
            [f" · {label(graph.relations[r], 24)}" for r in chosen],
        )
    leaders = fit.communities(chain=chain, leaders=2)
    total, steps = events.mean(axis=0).sum(axis=0), np.arange(graph.n_steps)
    ax = axes_or_new(ax, (9, 4))
    for flat in np.argsort(-total, axis=None)[: check_count("top", top)]:
        row, community = np.unravel_index(flat, total.shape)
        draws = events[:, :, row, community]
        who = ", ".join(label(name, 22) for name in leaders.loc[community, "subjects"])
        (line,) = ax.plot(steps, draws.mean(axis=0), ".-", label=f"{community}: {who}{names[row]}")
        band = np.quantile(draws, [0.05, 0.95], axis=0)
        ax.fill_between(steps, *band, color=line.get_color(), alpha=0.15, linewidth=0)
    label_steps(ax, graph.steps)
    ax.set(ylabel="expected events", title="Community weights over time", ylim=(0, None))
    side_legend(ax, "community: leading subjects")
    return ax


def community(
    fit: Fit, community: int | None = None, *, top: int = 6, chain: int = 0, ax: Axes | None = None
) -> Axes:
    """Show a community's leading subjects and objects; by default the largest community's."""
    number = fit.communities(chain=chain).index[0] if community is None else community
    count = fit.model.n_communities(fit.graph.n_relations)
    if check_count("community", number, 0) >= count:
        raise PgreError(f"There is no community {number}; they are 0 to {count - 1}.")
    top = min(check_count("top", top), fit.graph.n_entities)
    ax, rows, names = axes_or_new(ax, (6, rows_size(2 * top)[1])), [], []
    for first, side, colour in ((0, "subject", BLUE), (top + 0.6, "object", ORANGE)):
        share = member_shares(fit.graph, fit._run, chain, side)[:, number]
        leading = np.argsort(-share, kind="stable")[:top]
        rows += list(first + np.arange(top))
        names += [label(fit.graph.entities[entity]) for entity in leading]
        ax.barh(rows[-top:], share[leading], color=colour, label=f"{side}s")
    ax.set_yticks(rows, names, fontsize=9)
    ax.set_ylim(rows[-1] + 0.7, -0.7)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    ax.set(xlabel="share of the community", title=f"Community {number}")
    side_legend(ax)
    return ax


def memory_weights(
    fit: Fit, *, top: int = 15, repeats: bool = True, ax: Axes | None = None
) -> Axes:
    """Show the memory weights that account for most events, with 90% credible intervals.

    Without ``repeats``, a link's memory of itself is left out, since it tends to fill the list.
    """
    table = fit.memory_weights()
    table["repeat"] = (table["source"] == table["relation"]) & (table["direction"] == "same")
    table = table[repeats | ~table["repeat"]].head(check_count("top", top))
    names = [
        f"{label(row.source)}  →  {'again' if row.repeat else label(row.relation)}"
        + (", the other way" if row.direction == "reverse" else "")
        for row in table.itertuples()
    ]
    ax = axes_or_new(ax, rows_size(len(table)))
    draw_intervals(ax, names, table[["weight", "lower", "upper"]].to_numpy())
    ax.set(xlabel="rate that one link adds, a step later", xlim=(0, None))
    ax.set_title("What follows what")
    return ax


def forecast(links: Forecast | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Show a forecast's table, or its 15 likeliest links, with their credible intervals."""
    table = links.top(15) if isinstance(links, Forecast) else links
    triples = table[["subject", "relation", "object"]].itertuples(index=False)
    ax = axes_or_new(ax, rows_size(len(table)))
    names = [" · ".join(label(name, 28) for name in triple) for triple in triples]
    draw_intervals(ax, names, table[["probability", "lower", "upper"]].to_numpy())
    ax.set(xlabel="probability", xlim=np.clip(ax.get_xlim(), 0, 1))
    if isinstance(links, Forecast):
        ax.set_title(f"Likeliest links at step {label(links.step)}")
    return ax
