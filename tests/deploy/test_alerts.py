"""The alerts, run by promtool on what a service would expose over days."""

import subprocess
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np
import yaml

from stream_fts.hours import TAIFEX
from stream_fts.progress import SILENT
from stream_fts.server import metrics
from stream_fts.server import monitor as monitoring
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.ticks import Ticks
from stream_fts.times import MINUTE, SECOND
from tests.marks.markets import marking_engine, related
from tests.support import ROOT, tool

RULES = ROOT / "deploy/prometheus/alerts.yml"


def micros(text):
    return int(datetime.fromisoformat(f"{text}+08:00").timestamp()) * SECOND


def scrapes(ticks, start, end, monkeypatch):
    """Each series that the alerts read, with a value for each minute."""
    engine, now, rules = marking_engine(max_symbols=2000), start, RULES.read_text()
    monitor = monitoring.Monitor(engine.settings, "", engine.families.marking, TAIFEX)
    monitor.engines, monitor.status, series = {0: engine}, monitoring.READY, defaultdict(dict)
    for clock in ("time", "monotonic"):
        monkeypatch.setattr(monitoring, clock, lambda: now / SECOND)
    for minute, now in enumerate(range(start, end, MINUTE)):
        if len(part := ticks[slice(*np.searchsorted(ticks.ts, [now - MINUTE, now]))]):
            monitor.count(output := engine.process(part))
            monitor.show_output(output)
        for sample in (own for family in metrics.Scrape(monitor, 50).collect() for own in family.samples):
            if sample.name in rules:
                labels = "".join(f'{name}="{value}",' for name, value in sample.labels.items())
                series[f'{sample.name}{{{labels}instance="a"}}'][minute] = sample.value
    series['up{job="stream-fts",instance="a"}'] = dict.fromkeys(range(minute + 1), 1)
    return {name: [own.get(at, "_") for at in range(minute + 1)] for name, own in series.items()}


def assert_fired(series, until, expected):
    """Exactly these alerts have fired by that minute."""
    check = {
        "expr": 'group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[1w]))',
        "eval_time": f"{until}m",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in expected],
    }
    rows = [{"series": name, "values": " ".join(map(str, values))} for name, values in series.items()]
    test = {"interval": "1m", "input_series": rows, "promql_expr_test": [check]}
    Path("test.yml").write_text(yaml.dump({"rule_files": [str(RULES)], "tests": [test]}, width=10**9))
    done = subprocess.run([tool("promtool"), "test", "rules", "test.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_night_and_a_weekend_fire_nothing_and_a_feed_that_dies_in_trading_hours_does(monkeypatch):
    start, death = micros("2024-12-20 13:00"), micros("2024-12-23 09:30")
    ticks = related({"TX202501": ("a", 0.3), "TX202502": ("a", 0.02)}, (death - start) // SECOND)
    ticks.ts[:] += start - ticks.ts[0] // SECOND * SECOND
    sessions = TAIFEX.around(ticks.ts)
    own = sessions.holding(ticks.ts)
    ticks = ticks[(sessions.starts[own] <= ticks.ts) & (ticks.ts < sessions.ends[own])]
    series, minutes = scrapes(ticks, start, death + 10 * MINUTE, monkeypatch), (death - start) // MINUTE
    # The worst that a week can leave on the gauges, which stand still from Friday's night to Monday's morning.
    for name in [name for name in series if name.startswith("stream_fts_interval_coverage")]:
        series[name][955:4066] = [0.5] * (4066 - 955)
    assert_fired(series, minutes, [])
    assert_fired(series, minutes + 9, ["FeedStalled", "FamilySilent"])


def test_a_real_friday_to_monday_fires_nothing(monkeypatch, market_data):
    files = [market_data / f"weeks/Daily_2024_11_{day}.zip" for day in (15, 18)]
    ticks = Ticks.joined(list(Playlist(files, ReadOptions(), SILENT)))
    start, end = micros("2024-11-15 08:00"), micros("2024-11-18 14:55")
    assert_fired(scrapes(ticks, start, end, monkeypatch), (end - start) // MINUTE - 1, [])
