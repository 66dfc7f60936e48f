"""The names that people give to the columns of an event table."""

import re
from collections.abc import Sequence

# Likeliest first. A whole pair wins over single names: in a mail log, "subject" is not the sender.
_ENDS = """
    subject/object head/tail sourcename/targetname source/target source/destination src/dst
    src/dest src/tgt actor/recipient actor/target actor/receiver actor1name/actor2name
    actor1/actor2 actor1code/actor2code sender/recipient sender/receiver from/to
    origin/destination hometeam/awayteam home/away exporter/importer node1/node2
    entity1/entity2 user/item subj/obj s/o h/t u/v i/j
"""
_RELATIONS = """
    relation relationtype predicate relationship rel eventtext edgetype eventtype action behavior
    behaviour interaction interactiontype eventcode cameocode verb event type label r p
"""
_TIMES = """
    eventdate datetime timestamp date time ts sqldate eventtime start startdate starttime
    startyear begin validfrom since step timestep period when createdat year quarter month week
    day t
"""
_PAIRS = [pair.split("/") for pair in _ENDS.split()]
_SINGLE = {
    "subject": [subject for subject, _ in _PAIRS if len(subject) > 1],
    "object": [object_ for _, object_ in _PAIRS if len(object_) > 1],
    "relation": _RELATIONS.split(),
    "time": _TIMES.split(),
    "end": ["end", "enddate", "endtime", "endyear", "validto", "validuntil", "until", "finish"],
}


def fold(name: str) -> str:
    """Ignore letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def recognise(header: Sequence[str], taken: dict[str, int | None]) -> dict[str, int | None]:
    """Give the roles not yet taken to the free columns that have their usual names."""
    found = dict(taken)
    free: dict[str, int] = {}
    # Exact names first; then with a unit or a suffix dropped, as in "Date (UTC)" and "head_id".
    for suffix in ("", r"(?i)\s*[(\[].*|[\s_.-]?(id|name|entity|node)$"):
        for position, name in enumerate(header):
            if position not in taken.values():
                free.setdefault(fold(re.sub(suffix, "", name)), position)
    if not {"subject", "object"} & found.keys():
        for subject, object_ in _PAIRS:
            if subject in free and object_ in free:
                found |= {"subject": free[subject], "object": free[object_]}
                break
    for role, names in _SINGLE.items():
        unused = [free[name] for name in names if name in free and free[name] not in found.values()]
        if unused:
            found.setdefault(role, unused[0])
    return found
