"""A table with no header is read rightly or refused, in whatever order its columns come."""

import contextlib
import re
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pgre.errors import PgreError, PgreWarning
from pgre.reading.read import read

CLOCKS = {
    "dates": lambda day: (np.datetime64("2024-01-01") + day).astype(str),
    "unix": lambda day: 1_704_067_200 + 86_400 * day,
    "years": lambda day: 1990 + day,
    "steps": lambda day: day,
}


def events(seed, clock, named):
    rng = np.random.default_rng(seed)
    rows, entities = rng.integers(40, 200), rng.integers(8, 30)
    subject = rng.integers(entities, size=rows)
    columns = {
        "subject": subject,
        "relation": rng.integers(3, size=rows),
        "object": (subject + rng.integers(1, entities, size=rows)) % entities,
    }
    if named:
        prefix = {"subject": "N", "relation": "r", "object": "N"}
        columns = {role: [f"{prefix[role]}{at}" for at in ids] for role, ids in columns.items()}
    day = rng.integers(15, size=rows)
    return pd.DataFrame(
        columns | {"time": CLOCKS[clock](np.sort(day) if clock == "steps" else day)}
    )


def headerless(frame):
    return frame.set_axis(range(frame.shape[1]), axis=1)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 4))]
)
def test_any_order_of_columns_is_read_rightly_or_refused(seed, clock, named):
    whole = events(seed, clock, named)
    for frame in (whole, whole.drop(columns="relation")):
        right = read(frame)
        assert read(headerless(frame)).same_links(right)
        for order in permutations(frame.columns):
            # Nothing but their places can tell the subject from the object.
            if order.index("subject") < order.index("object"):
                with contextlib.suppress(PgreError) if not named else contextlib.nullcontext():
                    assert read(headerless(frame[list(order)])).same_links(right), order


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(list(CLOCKS)), st.booleans(), st.data())
def test_weights_and_sorted_rows_mislead_nobody(seed, clock, named, data):
    frame = events(seed, clock, named).drop(columns="relation")
    weighted = frame.assign(weight=np.sin(frame.index).round(2))
    order = data.draw(st.permutations(list(weighted.columns)))
    assume(order.index("subject") < order.index("object"))
    rows = weighted.sort_values(data.draw(st.sampled_from(["subject", "time"])))
    with contextlib.suppress(PgreError):
        assert read(headerless(rows[order])).same_links(read(frame))


def test_a_question_gives_flags_that_work():
    frame = events(0, "unix", False)
    shuffled = headerless(frame[["subject", "object", "relation", "time"]])
    with pytest.raises(PgreError, match="first rows") as question:
        read(shuffled)
    answers = [dict(re.findall(r"--(\w+) (\w+)", line)) for line in str(question.value).split("\n")]
    without, with_relation = [read(shuffled, **answer) for answer in answers if answer][:2]
    assert with_relation.same_links(read(frame)) and without.n_relations == 1


@pytest.mark.parametrize("clock", CLOCKS)
def test_row_numbers_weights_and_attributes_are_passed_over(clock):
    frame = events(1, clock, True).drop(columns="relation")
    role = {end: frame[end].map(lambda name: "abc"[int(name[1:]) % 3]) for end in frame.columns[:2]}
    for padded in (
        frame.reset_index(),
        frame.assign(weight=np.sin(frame.index)).iloc[:, [0, 1, 3, 2]],
        frame.assign(one=role["subject"], other=role["object"]).iloc[:, [2, 0, 1, 3, 4]],
    ):
        assert read(headerless(padded)).same_links(read(frame))


@pytest.mark.parametrize("named", [True, False])
def test_the_labels_that_pandas_gives_are_no_row(write, named):
    frame = events(0, "unix", named)
    numbers = {"subject": 1, "relation": 2, "object": 3, "time": 4}
    for data in (headerless(frame), write(headerless(frame).to_csv(index=False))):
        assert read(data).same_links(read(frame)) and read(data, **numbers).same_links(read(frame))


def test_unknown_headers_get_flags_that_work():
    frame = events(0, "dates", True)
    strange = frame.set_axis(["who", "did", "to whom", "on"], axis=1)
    with pytest.raises(
        PgreError, match="--subject who --relation did --object 'to whom' --time on"
    ):
        read(strange)


def test_the_usual_order_is_kept_with_a_warning_where_nothing_tells():
    frame = events(0, "steps", False).sample(frac=1, random_state=0)
    frame["time"] %= 3
    with pytest.warns(PgreWarning, match="usual order"):
        assert read(headerless(frame)).same_links(read(frame))


def test_comments_and_headers_of_other_programs(write, rows):
    for text in (
        "# Messages from one to another\n# FromNodeId ToNodeId Time\n1 2 5\n# more\n2 1 6\n",
        '"source" "target" "time"\n"1" 1 2 5\n"2" 2 1 6\n"3" 2 1 6\n"4" 2 1 6\n',
        "#made by hand\n1 2 5\n2 1 6\n",
    ):
        assert rows(read(write(text))) == [("1", "link", "2", "5"), ("2", "link", "1", "6")]
    assert read(write("007\t010\t7\t1\n7\t10\t007\t2\n")).entities == ("7", "007")
