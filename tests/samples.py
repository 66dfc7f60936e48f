"""One small graph and one short schedule for most tests, so that few sweeps are compiled."""

import numpy as np

import pgre

QUICK = {"communities": 3, "warmup": 40, "draws": 24, "chains": 2, "progress": False}
QUICK_FLAGS = ["--communities", "3", "--warmup", "40", "--draws", "24", "--chains", "2"]

# Names that HTML, mathtext, spreadsheets and CSV parsers would each take for something else.
ENTITIES = ("020", "$x^$", "<b>", "=1+1", "Chad", "Côte d'Ivoire", "NA", "Peru, Lima")
RELATIONS = ("<i>hosts", "visits")


def small_graph():
    """Eight steps in which nearly every visit is followed by hosting the other way."""
    rng, rows = np.random.default_rng(0), []
    for step in range(8):
        for _ in range(8):
            visitor, host = rng.choice(len(ENTITIES), 2, replace=False)
            rows.append((step, 1, visitor, host))
            if step < 7 and rng.random() < 0.9:
                rows.append((step + 1, 0, host, visitor))
    return pgre.Graph(ENTITIES, RELATIONS, tuple(map(str, range(2001, 2009))), np.array(rows))


def assert_same_draws(first, second):
    one, other = first._run, second._run
    assert (one.model, one.schedule, one.sweeps_done) == (
        other.model,
        other.schedule,
        other.sweeps_done,
    )
    assert first.graph.same_links(second.graph)
    np.testing.assert_equal(one.monitors, other.monitors)
    np.testing.assert_equal(one.snapshots, other.snapshots)
    np.testing.assert_equal(one.states, other.states)
    assert one.trial == other.trial
    np.testing.assert_equal(one.held_out, other.held_out)
