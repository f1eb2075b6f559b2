"""The default model's sets on a price grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.models.common.state_store import RepartitionJob
from stream_fts.models.fts.peaks import tick_size
from stream_fts.models.settings import PARTITIONERS, Settings
from tests.support import engine, invoke_json, series


def peaks(own):
    partition = own.state("X")["model"]["partition"]
    return partition["knots"][1 : partition["size"]]


@given(
    st.sampled_from([1, 0.05, 0.0001, 2.5]),
    st.sampled_from(PARTITIONERS),
    st.sampled_from([3, 5, 7, 9]),
    st.integers(0, 9),
)
def test_peaks_are_different_whole_ticks_from_one_up(step, partitioner, intervals, seed):
    moves = np.rint(np.random.default_rng(seed).standard_t(3, 2500) * 1.2)
    own = engine(partitioner=partitioner, intervals=intervals)
    own.process(series(np.round((20_000 + moves.cumsum()) * step, 6)))
    ticks = peaks(own) / step
    assert ticks == pytest.approx(np.rint(ticks), abs=1e-4)
    assert round(ticks[0]) == 1
    assert (np.diff(np.rint(ticks)) > 0).all()


def test_the_grid_is_found_without_its_smallest_move_and_not_where_there_is_none():
    assert tick_size(np.array([2, 2, 3, 3, 5, 7.0])) == 1
    assert tick_size(np.sort(np.random.default_rng(0).exponential(size=500))) == 0


def test_sets_that_are_off_the_grid_are_replaced_though_they_forecast_no_worse():
    values = np.rint(np.random.default_rng(0).normal(0, 1.5, 2048))
    job = RepartitionJob(
        Settings.of(), 2048, values, np.zeros(2048, np.uint8), current=np.array([0, 1.59, 1.81, 2.83, 9])
    )
    assert job.run()[1] == 1


def test_the_sets_of_a_real_contract(market_data):
    (told,) = invoke_json("explain", market_data / "taifex/Daily_2024_11_06.zip", "--symbol", "MTX202411")
    rises = [own["peak"] for own in told["sets"] if own["peak"] > 0]
    assert rises[0] == 1
    assert rises == sorted(set(map(round, rises)))
