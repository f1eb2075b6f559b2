from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from stream_fts import run_backtest
from stream_fts.errors import UsageError
from stream_fts.hours import TAIFEX, TWSE, Hours
from tests.support import invoke_json, series, write_csv


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("when", "stocks", "futures"),
    [
        ("06 10:00", 3600, 4500),
        ("06 04:00", None, None),  # A Monday: Sunday has no night.
        ("06 13:45", None, None),
        ("11 04:00", None, 13 * 3600),  # A Saturday: Friday's night runs into it.
        ("11 10:00", None, None),
    ],
)
def test_an_exchange_is_open_in_its_own_zone(when, stocks, futures):
    now = at(f"2025-01-{when}+08:00")
    assert [hours.open_for(now) for hours in (TWSE, TAIFEX)] == [stocks, futures]
    assert Hours.parse("TAIFEX", "America/New_York") == TAIFEX


def test_spans_follow_the_zones_daylight_saving():
    hours = Hours.parse("09:30-16:00", "America/New_York")
    assert [hours.open_for(at(f"2025-03-{day}T14:30Z")) for day in ("07", "10")] == [0, 3600]


@pytest.mark.parametrize("text", ["nyse", "9-17", "08:45-25:00", "08:00-12:00,11:00-13:00", "22:00-09:00,08:00-12:00"])
def test_bad_hours_are_refused(text):
    with pytest.raises(UsageError, match="hours"):
        run_backtest(write_csv(series([1, 2]), Path("t.csv")), hours=text)


def test_hours_name_the_sessions_and_change_no_forecast():
    # A long lull in the morning, and trades on through the gap between two sessions.
    seconds = np.r_[0:600, 9000:24_000:10]
    file = write_csv(series(100 + np.arange(len(seconds)) % 3, seconds), Path("t.csv"))
    plain, named = run_backtest(file), run_backtest(file, hours="08:45-13:45,14:00-15:30")
    assert plain.periods.filter(by="session")["period"].to_list() == ["2024-12-17 08:45", "2024-12-17 11:15"]
    assert named.periods.filter(by="session")["period"].to_list() == ["2024-12-17 08:45", "2024-12-17 14:00"]
    assert named.forecasts.equals(plain.forecasts)


def test_an_exchanges_files_bring_their_hours(market_data):
    files = (market_data / f"taifex/Daily_2024_12_{day}.zip" for day in (17, 18))
    sessions = [row["period"][5:] for row in invoke_json("backtest", *files)["periods"]["session"]]
    assert sessions == ["12-16 15:00", "12-17 08:45", "12-17 15:00", "12-18 08:45"]
