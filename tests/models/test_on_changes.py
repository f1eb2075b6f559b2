"""The published methods, moved from levels to changes."""

import numpy as np
import pytest

from stream_fts.models import FRG, TVFRG
from tests.support import market


@pytest.mark.parametrize("kind", [TVFRG, FRG])
@pytest.mark.parametrize("cycle", [[100, 101], [101, 100]])
def test_a_bounce_is_forecast_both_ways(kind, cycle):
    assert kind().forecast_many(cycle * 200)[-4:] == pytest.approx([*cycle[::-1]] * 2, abs=0.05)


def test_a_break_or_a_bad_print_leaves_no_false_rule_behind():
    prices, seconds = np.array([100.0, 101] * 300), 1_700_000_000 + np.arange(600) + 9000 * (np.arange(600) > 300)
    prices[401] = 9000
    assert FRG().forecast_many(prices, ts=seconds)[-2:].tolist() == [101, 100]


@pytest.mark.parametrize("mirror", [1, -1])
def test_tvfrg_has_no_side(mirror):
    prices = mirror * market(20_000, symbols=1).price
    assert abs((TVFRG().forecast_many(prices) - prices).mean()) < 0.03 * np.abs(np.diff(prices)).mean()
