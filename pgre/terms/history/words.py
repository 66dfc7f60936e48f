"""An effect's part in one link, in plain words and the data's own names."""

import numpy as np

from pgre.display import counted
from pgre.models.effects import Effect
from pgre.terms.history.covariates import Covariates
from pgre.terms.interface import Moment
from pgre.terms.past import name_steps

_PARTNERS_NAMED = 3


def describe(
    effect: Effect,
    moment: Moment,
    covariates: Covariates,
    subject: int,
    relation: int,
    object_: int,
) -> str:
    """Effects of one term get the same words, so that they are listed as one."""
    graph, links = moment.graph, moment.graph.links[moment.graph.links[:, 0] < moment.step]
    i, j = sorted((subject, object_)) if graph.undirected else (subject, object_)
    first, second, name = graph.entities[i], graph.entities[j], graph.relations[relation]
    ends = links[:, 2:]
    match effect.term:
        case "degrees":
            own, verbs = ends[links[:, 1] == relation], ("sent", "received")
            if graph.undirected:
                own, verbs = np.vstack([own, own[:, ::-1]]), ("had", "had")
            sent, received = (own == (i, j)).sum(axis=0)
            return (
                f"{first} has {verbs[0]} {counted(sent, 'link')} of “{name}”, "
                f"and {second} has {verbs[1]} {received:,}"
            )
        case "newcomers":
            new = [graph.entities[n] for n in (i, j) if np.isinf(covariates.past.since_last[n])]
            return f"{' and '.join(new)} {'have' if len(new) > 1 else 'has'} not been seen before"
        case "recency":
            active = [links[(ends == n).any(axis=1), 0] for n in (i, j)]
            seen = [
                f"last seen in {graph.steps[s[-1]]}" if len(s) else "not yet seen" for s in active
            ]
            return f"{first} was {seen[0]}, and {second} {seen[1]}"
        case "inertia":
            steps = links[np.isin(ends, (i, j)).all(axis=1), 0]
            when = name_steps(graph, steps) if len(steps) else "in a step between"
            return f"{first} and {second} had dealings {when}"
        case "shared partners":
            partners = covariates.tie("overall partners").between(i, j)
            named = ", ".join(graph.entities[n] for n in partners[:_PARTNERS_NAMED])
            more = len(partners) - _PARTNERS_NAMED
            named += f" and {more:,} more" if more > 0 else ""
            if covariates.past.two_mode:
                return f"others who share {named} with {first} have linked to {second}"
            return f"{first} and {second} have both dealt with {named}"
        case "attributes":
            attribute = str(effect.tie).removeprefix("same ")
            return f"both have {attribute} {graph.attributes[attribute][i]}"
    return f"any pair has some chance of “{name}”"
