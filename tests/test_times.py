"""numpy's times, by every way in."""

import numpy as np
import pandas as pd
import pytest

from stream_fts import Stream, read_ticks
from stream_fts.errors import DataError, UsageError
from stream_fts.models import LastPrice
from stream_fts.times import DAY, TAIPEI, to_micros

WRAPS_TO_2025 = np.datetime64(2**64 // 10**6 + 1_736_125_200, "s")
"""As microseconds it overflows 64 bits, and what is left is a time in 2025."""
OUT_OF_RANGE = [WRAPS_TO_2025, *map(np.datetime64, ("1899-12-31", "2201", "12000", "0001", "-0001"))]


@pytest.mark.parametrize("unit", ["Y", "M", "D", "h", "s", "us", "ns"])
def test_any_unit_is_read_in_utc(unit):
    assert to_micros(np.datetime64("1971", unit), TAIPEI) == 365 * DAY


@pytest.mark.parametrize("ts", [*OUT_OF_RANGE, np.datetime64("NaT", "s")], ids=str)
def test_one_that_is_out_of_range_is_refused_in_the_same_words_everywhere(ts):
    words, fine = "a time lies in the years 1900 to 2199", np.datetime64("2025-01-06")
    with pytest.raises(UsageError, match=words):
        LastPrice().learn_one(1, {"ts": ts})
    for times in (np.array([fine, ts]), [fine.astype("datetime64[ns]"), ts]):
        with pytest.raises(UsageError, match=words):
            LastPrice().forecast_many([1, 2], ts=times)
    with pytest.raises(DataError, match=words):
        Stream(model="last-price").update({"symbol": "A", "ts": ts, "price": 1})


def test_a_duration_is_no_time():
    with pytest.raises(UsageError, match="cannot read the time"):
        LastPrice().learn_one(1, {"ts": np.timedelta64(5, "ns")})
    with pytest.raises(UsageError, match="cannot read the time"):
        LastPrice().forecast_many([1], ts=np.array([5], "timedelta64[ns]"))


@pytest.mark.parametrize("ts", OUT_OF_RANGE, ids=str)
def test_a_frames_row_that_is_out_of_range_is_skipped(ts):
    times = np.datetime64("2025-01-06T09:00:00") + np.arange(500)
    times[250] = ts
    ticks = read_ticks(pd.DataFrame({"ts": times, "price": 1000.0 + np.arange(500)}))
    assert ticks["price"].to_list() == [1000 + row for row in range(500) if row != 250]
