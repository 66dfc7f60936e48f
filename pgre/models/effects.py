"""The history terms, as one table. docs/model.md defines the profiles and ties that it names.

An effect's covariate is  volume[r] · subject profile[r, i] · tie[i, j] · object profile[r, j],
all from earlier steps. Both the NumPyro model and the sampler work it out from its row here.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

# How much of a count is left one step later, for each span of memory.
DECAYS = {"latest": 0.1, "recent": 0.6, "lasting": 0.9, "overall": 1.0}
# The first step has no past to go by, so its covariate is this many events an entity.
OPENING_EVENTS = 25.0
# The last few entities that were never seen should not inherit all that newcomers do.
SPARE_NEWCOMERS = 0.05


class Effect(NamedTuple):
    term: str
    name: str
    subject: str
    object: str
    volume: str | None
    tie: str | None = None


def _both_ways(term: str, name: str, first: str, second: str, *rest: str | None) -> list[Effect]:
    return [
        Effect(term, name.format("sender"), first, second, *rest),  # type: ignore[arg-type]
        Effect(term, name.format("receiver"), second, first, *rest),  # type: ignore[arg-type]
    ]


def _by_taste(term: str, tie: str) -> list[Effect]:
    return _both_ways(term, tie + " × {} taste", "taste", "one", None, tie)


def _among_strangers(span: str) -> list[Effect]:
    """Terms only add, so without these a network whose pairs meet once would expect repeats."""
    name, degree = "strangers: active {} × " + span, f"{span} degree"
    return _both_ways("first meetings", name, "latest activity", degree, span, "overall strangers")


_ALWAYS = (
    Effect("density", "any pair", "anyone", "anyone", "floor"),
    Effect("density", "first step", "one", "anyone", "opening"),
)
_OPTIONAL = (
    *(Effect("degrees", f"{s} degrees", f"{s} degree", f"{s} degree", s) for s in DECAYS),
    *_both_ways("degrees", "latest {} degree", "latest degree", "anyone", "latest"),
    *_both_ways("degrees", "overall {} degree", "overall degree", "anyone", "overall"),
    *_both_ways("newcomers", "new {} × degree", "newcomer", "recent degree", "recent"),
    *_both_ways("newcomers", "new {} × seen lately", "newcomer", "seen lately", "recent"),
    Effect("newcomers", "both new", "newcomer", "newcomer", "recent"),
    Effect("recency", "both seen lately", "seen lately", "seen lately", "recent"),
    *_both_ways("recency", "active {} × latest", "latest activity", "latest degree", "latest"),
    *_both_ways("recency", "active {} × lasting", "latest activity", "lasting degree", "lasting"),
    *_among_strangers("latest"),
    *_among_strangers("lasting"),
    Effect("reciprocity", "latest unanswered", "one", "one", "part", "latest unanswered"),
    Effect("reciprocity", "lasting unanswered", "one", "one", "part", "lasting unanswered"),
    *_by_taste("inertia", "recent pair"),
    *_by_taste("inertia", "lasting pair"),
    Effect("shared partners", "overall partners", "one", "one", "part", "overall partners"),
    *_by_taste("shared partners", "latest partners"),
    *_by_taste("shared partners", "recent partners"),
    *_by_taste("shared partners", "overall partners"),
)
HISTORY_TERMS = (*dict.fromkeys(effect.term for effect in _OPTIONAL), "attributes")


def effects_of(terms: Sequence[str], attributes: Iterable[str]) -> tuple[Effect, ...]:
    """List the effects of these terms, for a graph with these attributes."""
    alike = (
        Effect("attributes", f"same {name} × {what}", subject, object_, "lasting", f"same {name}")
        for name in attributes
        for what, subject, object_ in (
            ("any pair", "anyone", "anyone"),
            ("sender degree", "lasting degree", "lasting activity"),
            ("receiver degree", "lasting activity", "lasting degree"),
        )
    )
    chosen = (effect for effect in (*_OPTIONAL, *alike) if effect.term in terms)
    return (*_ALWAYS, *chosen) if terms else ()
