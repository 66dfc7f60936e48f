"""Short forms of benchmarks/honesty.py."""

import pytest

import pgre
from benchmarks import honesty

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def test_intervals_hold_planted_flows():
    found = honesty.planted_flows(4, communities=12, chains=2)
    assert found.covered >= 0.8 and found.largest_absent <= 0.05
    assert 0.8 <= found.estimate_over_truth <= 1.25


@pytest.mark.usefixtures("real_data")
def test_daily_totals_are_covered_and_near_the_same_weekday():
    model = pgre.Model("history", season=7)
    found = honesty.daily_totals(honesty.daily_icews(98), 77, 7, model=model, chains=2)
    assert found.covered >= 0.8 and found.error <= 1.25 * found.error_of_same_phase


def test_two_seeds_agree_within_their_errors():
    found = honesty.agreement(pgre.demo_graph(), 500, communities=12, warmup=150, draws=64)
    assert found.within_three_errors >= 0.95 and 0 < found.median_mc_error <= 0.01
