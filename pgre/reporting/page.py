"""``pgre.report``: one self-contained page that an analyst can pass on."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from pgre import plot
from pgre.checking.diagnostics import Diagnosis
from pgre.display import counted
from pgre.evaluation.result import Evaluation
from pgre.files import PathLike, check_writable, replacing
from pgre.fitting.result import Fit
from pgre.plot.canvas import rows_size
from pgre.plot.structure import transitions_size
from pgre.reporting import markup
from pgre.reporting.markup import bullets, folded, heading, image, paragraph, side_by_side, table

_FORECASTS, _COMMUNITIES, _MEMORIES, _RELATIONS = 15, 10, 8, 25
_SMALLEST_SHARE = 0.005
_PERCENT = {"probability": ".1%", "lower": ".1%", "upper": ".1%", "share": ".1%"}


def report(
    fit: Fit, out: PathLike, *, evaluation: Evaluation | None = None, overwrite: bool = False
) -> Path:
    """Write the page, with a section on held-out scores if an ``evaluation`` is given."""
    path = check_report_path(out, overwrite)
    parts = [*_data(fit), *_convergence(fit, fit.diagnose()), *_forecasts(fit)]
    if evaluation is not None:
        parts += _scores(evaluation)
    parts += [*_communities(fit), *_dynamics(fit)]
    title = f"Forecast from {fit.graph.source}" if fit.graph.source else "Forecast"
    with replacing(path) as partial_path:
        partial_path.write_text(markup.page(title, parts), encoding="utf-8")
    return path


def check_report_path(out: PathLike, overwrite: bool) -> Path:
    """An earlier report can be made again, so it may be replaced; no other file is."""
    with suppress(OSError):
        if (path := Path(out).expanduser()).is_file():
            with path.open("rb") as earlier:
                overwrite = overwrite or markup.GENERATOR.encode() in earlier.read(200)
    return check_writable(out, overwrite)


def _data(fit: Fit) -> Iterator[str]:
    graph = fit.graph
    yield heading("What was read")
    yield paragraph(
        f"{counted(graph.n_links, 'link')} among {graph.n_entities:,} entities, in "
        f"{counted(graph.n_relations, 'relation')} and {counted(graph.n_steps, 'step')} from "
        f"{graph.steps[0]} to {graph.steps[-1]}. A link is one subject doing one thing to one "
        "object at least once in a step."
    )
    yield bullets(graph.notes)
    yield image("Links at each step", (9, 3), partial(plot.predictive_counts, fit))


def _convergence(fit: Fit, diagnosis: Diagnosis) -> Iterator[str]:
    yield heading("Whether the run converged")
    yield paragraph(diagnosis.verdict, "good" if diagnosis.converged else "doubt")
    settings = [line for line in repr(fit).splitlines() if not line.startswith("Graph")]
    yield paragraph(f"{'. '.join(settings)}.")
    yield image("Log-likelihood by draw", (9, 2.6), partial(plot.trace, fit))
    judged = diagnosis.table.query("judged")[["mean", "ess_bulk", "ess_tail", "r_hat"]]
    rows = table(judged.reset_index(), ess_bulk=".0f", ess_tail=".0f", r_hat=".2f")
    yield folded("Every judged quantity", rows)


def _forecasts(fit: Fit) -> Iterator[str]:
    forecast = fit.forecast()
    top = forecast.top(_FORECASTS)
    yield heading(f"Top forecasts for {forecast.step}")
    yield paragraph(
        "Each probability is the chance of the link in the next step. Lower and upper are the ends "
        f"of a {forecast.interval:.0%} credible interval for that chance."
    )
    yield image("The likeliest links", rows_size(len(top)), partial(plot.forecast, top))
    yield folded("The same as a table", table(top, **_PERCENT))
    if len(new := forecast.top(_FORECASTS // 2, new=True)):
        yield paragraph("The likeliest links that have never been seen before:")
        yield table(new, **_PERCENT)


def _scores(evaluation: Evaluation) -> Iterator[str]:
    yield heading("How well it forecasts")
    yield paragraph(f"{repr(evaluation).splitlines()[0]}, beside forecasts by counting alone.")
    yield table(evaluation.titled().rename_axis("figure").reset_index())
    if evaluation.curves:
        yield side_by_side(
            [
                image("Precision and recall", (5, 4), partial(plot.precision_recall, evaluation)),
                image("Reliability", (5, 4), partial(plot.reliability, evaluation)),
            ]
        )


def _communities(fit: Fit) -> Iterator[str]:
    largest = fit.communities(leaders=4).query(f"share >= {_SMALLEST_SHARE}").head(_COMMUNITIES)
    yield heading("Communities")
    yield paragraph(
        "A community is a set of subjects that act on a set of objects. These are the largest in "
        "the first chain, with their share of all the events that communities account for."
    )
    yield table(largest.reset_index(), **_PERCENT)
    over_time = partial(plot.community_weights, fit, top=max(1, min(len(largest), 8)))
    yield image("Community weights over time", (9, 3.8), over_time)
    yield side_by_side(
        image(f"Community {number}", (5.4, 3.6), partial(plot.community, fit, number, top=5))
        for number in largest.index[:4]
    )


def _dynamics(fit: Fit) -> Iterator[str]:
    relations = min(fit.graph.n_relations, _RELATIONS)
    flows = fit.model.transitions and relations > 1
    if flows or fit.model.traces:
        yield heading("Relation dynamics")
    if flows:
        yield paragraph(
            "Within a community, each relation hands its weight on to the next step. A column "
            "shows where it goes; what stays is on the diagonal."
        )
        draw = partial(plot.transitions, fit, top=relations)
        yield image("The transition matrix", transitions_size(relations), draw)
    if fit.model.traces:
        yield paragraph(
            "Between two entities, one link makes others likelier. These memories account for most "
            "events. They describe what tends to follow, not what causes it."
        )
        rows = min(_MEMORIES, 2 * fit.graph.n_relations**2)
        draw = partial(plot.memory_weights, fit, top=rows)
        yield image("Memory weights", rows_size(rows), draw)
        if relations > _MEMORIES:
            yield paragraph("The same, leaving out links that simply repeat:")
            yield image("Memory across relations", rows_size(rows), partial(draw, repeats=False))
