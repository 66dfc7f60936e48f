"""Times are understood, binned and named."""

import numpy as np
import pandas as pd
import pytest

from pgre.errors import PgreError, PgreWarning
from pgre.graph.graph import Graph
from pgre.reading.read import read


@pytest.mark.parametrize(
    "spelling",
    [
        *("2024-03-15", "2024/3/15", "15/03/2024", "3/15/2024", "15.03.24", "15 March 2024"),
        *("Mar 15, 2024", "15-Mar-24", "20240315", "20240315103000", "2024-03-15T10:30:00Z"),
        *("3/15/2024 9:05 PM", "2024-03-14T23:30:00-05:00", "1710498600", "1710498600000"),
        "45366",
    ],
)
def test_date_spellings(at, spelling):
    assert read(at(spelling), step="day").steps == ("2024-03-15",)


@pytest.mark.parametrize(
    ("times", "step", "steps", "following"),
    [
        ((0, 1, 3), None, ("0", "1", "2", "3"), "4"),
        ((0, 24, 72), None, ("0", "24", "48", "72"), "96"),
        ((0, 30, 31, 91.2), 30.4, ("0", "30.4", "60.8", "91.2"), "121.6"),
        ((1999, 2001), "year", ("1999", "2000", "2001"), "2002"),
        (("1066-10-14", "1067-12-25"), "year", ("1066", "1067"), "1068"),
        (("-44-03-15", "-43-##-##"), "year", ("-44", "-43"), "-42"),
        (("2023-11-30", "2023-12-31"), None, ("2023-11", "2023-12"), "2024-01"),
        (("Q3 2023", "2023Q4"), None, ("2023-Q3", "2023-Q4"), "2024-Q1"),
        (("2024-01-07", "2024-01-14"), "week", ("2024-01-01", "2024-01-08"), "2024-01-15"),
        (("2024-02-27", "2024-02-28"), None, ("2024-02-27", "2024-02-28"), "2024-02-29"),
        (("2024-01-01", "2024-01-20"), 10, ("2024-01-01", "2024-01-11"), "2024-01-21"),
        (("2024-01-01 23:10",), "hour", ("2024-01-01 23:00",), "2024-01-02 00:00"),
    ],
)
def test_steps_and_the_name_of_the_next(at, times, step, steps, following):
    graph = read(at(*times), step=step)
    assert graph.steps == steps
    assert graph.step_label(len(steps)) == following
    assert Graph(graph.entities, ("r",), steps, graph.links).step_label(len(steps)) == following


def test_steps_with_no_order_are_counted_on():
    assert Graph(("A", "B"), ("r",), ("wet", "dry"), np.empty((0, 4))).step_label(3) == "dry + 2"


@pytest.mark.parametrize(
    ("days", "unit"), [(3, "hour"), (200, "day"), (1500, "week"), (40_177, "year")]
)
def test_the_chosen_step_is_announced(at, days, unit):
    seconds = 946_684_800 + np.linspace(0, days * 86_400 - 1, 997).round()
    assert f"Chose a step of one {unit}" in " ".join(read(at(*seconds)).notes)


def test_day_numbers_are_dates_only_in_a_column_of_dates(at):
    assert read(at(45366)).steps == ("45366",)
    assert read(at(45366).rename(columns={"time": "date"})).steps == ("2024-03-15",)


def test_date_order_comes_from_the_whole_column(at):
    assert read(at("01/02/2024", "13/02/2024")).steps[0] == "2024-02-01"
    assert read(at("01/02/2024", "01/13/2024")).steps[0] == "2024-01-02"
    assert read(at("01/02/2024"), date_order="mdy").steps == ("2024-01-02",)
    for times in (["01/02/2024"], ["13/01/2024", "01/13/2024"], ["24-01-05"]):
        with pytest.raises(PgreError, match="--date-order"):
            read(at(*times))
    for time in ("13/02/2024", "13/02/2024 10:00", "02/30/2024"):
        with pytest.raises(PgreError, match="Cannot read"):
            read(at(time), date_order="mdy")


def test_seconds_mistaken_for_steps_are_refused(at):
    with pytest.raises(PgreError, match=r"31,536,001 steps.* GB.*--step day"):
        read(at(1_672_531_200, 1_704_067_200), step=1)
    with pytest.raises(PgreError, match="needs dates"):
        read(at(1, 2, 3), step="month")


def test_a_partly_covered_last_step_warns_with_its_cure(at):
    events = at(*pd.date_range("2023-01-01", "2023-04-08"))
    with pytest.warns(PgreWarning, match="partly covered.*--until 2023-03-31"):
        read(events, step="month")
    for until in ("2023-03-31", "2023-03", "2023-Q1"):
        assert read(events, step="month", until=until).n_links == 90
    read(events, step="month", until="2023-02")


def test_a_stray_late_time_warns(at):
    with pytest.warns(PgreWarning, match="--until 2009"):
        read(at(*list(range(2000, 2010)) * 20, 2205))


def test_facts_hold_from_start_to_end(write, rows):
    facts = "A\tr\tB\t1950-06-08\t1951-##-##\nB\tr\tC\t1951-##-##\t####-##-##\n"
    facts += "C\tr\tA\t1952-03-01\t1952-##-##\n"
    held = [(subject, time) for subject, _, _, time in rows(read(write(facts), step="year"))]
    assert held == [("A", "1950"), ("A", "1951"), ("B", "1951"), ("B", "1952"), ("C", "1952")]
    assert read(write(facts), step="year", until=1951).n_links == 3
    with pytest.warns(PgreWarning, match="1 reversed fact"):
        read(write("head,tail,start,end\nA,B,2001,2003\nB,A,2003,2001\n"))


@pytest.mark.parametrize(
    ("start", "later", "code"),
    [
        *((2001, 2003, code) for code in (9999, 2999, 99999, -1, "present", "9999-##-##")),
        ("2001-01-01", "2003-01-01", "31/12/9999"),
        (20010101, 20030101, 99991231),
        (1, 3, 999),
    ],
)
def test_codes_for_an_open_end(write, start, later, code):
    facts = f"head,tail,start,end\nA,B,{start},{code}\nB,A,{later},{later}\n"
    graph = read(write(facts), step=1 if start == 1 else "year")
    assert (graph.n_steps, graph.n_links) == (3, 4)


def test_nines_among_the_times_are_no_code(write):
    assert read(write("head,tail,start,end\nA,B,997,999\nB,A,1001,1001\n"), step=1).n_links == 4


def test_seasons_keep_their_spelling_and_months_stay_months(at):
    graph = read(at("1998/99", "2000/01", "2003/04"), until="2000/01")
    assert (graph.steps, graph.step_label(3)) == (("1998/99", "1999/00", "2000/01"), "2001/02")
    assert read(at("2004-05", "2004-06")).step_label(2) == "2004-07"


def test_early_day_numbers_and_seconds_under_a_header_of_dates(at):
    def first_step(*times):
        return read(at(*times).rename(columns={"time": "date"})).steps[0]

    with pytest.warns(PgreWarning, match="day numbers"):
        assert first_step(5323, 5324, 5326) == "1914-07-28"
    assert first_step(30_000, 30_020, 30_060) == "30000"
    assert first_step(1998, 1999) == "1998"


def test_milliseconds_of_early_1970_are_not_seconds(at):
    graph = read(at(1.7e9, 1e11, 2e11, 4e11, 5e11), step="year")
    assert (graph.steps[0], graph.steps[-1]) == ("1970", "1985")
