"""From a real install of each release to the present code, on Kafka."""

import json
from collections import defaultdict

import numpy as np
import pytest

from scripts.release import installed
from stream_fts.marks.settings import Marking
from tests.kafka.harness import MODES, Desk
from tests.marks.markets import MONTHS, related
from tests.support import market, run, skill, wait_for

pytestmark = pytest.mark.cluster
TICKS = market(24_000, symbols=6)


@pytest.mark.parametrize(
    ("version", "mode"), [*(("0.1", mode) for mode in MODES), ("0.2", "exactly-once"), ("0.3", "at-least-once")]
)
def test_instances_that_stop_and_are_upgraded_go_on_with_their_learning_and_repeat_nothing(kafka, start, version, mode):
    folder = str(installed(version))
    check = f"import stream_fts; assert stream_fts.__file__.startswith({folder!r})"
    desk, released = Desk(kafka, start, mode=mode), {"env": {"PYTHONPATH": folder}, "prelude": check}
    old = [desk.serve(**released) for _ in range(2)]
    wait_for(lambda: [service.metric("partitions") for service in old] == [1, 1], 120)
    desk.publish(TICKS[:20_000])
    desk.checkpointed()
    scores = old[0].metric("rmse") | old[1].metric("rmse")
    for service in old:
        service.stop()

    new = desk.serve().ready()
    assert new.metric("rmse") == scores
    desk.publish(TICKS[20_000:])
    desk.checkpointed()
    new.stop()
    by_symbol = defaultdict(list)
    for forecast in map(json.loads, desk.forecasts()):
        by_symbol[forecast["symbol"]].append(forecast)
    for symbol, own in by_symbol.items():
        assert [forecast["seq"] for forecast in own] == list(range(1, TICKS.symbols().count(symbol) + 1))
    after = by_symbol["SIM-INDEX"][TICKS[:20_000].symbols().count("SIM-INDEX") :][:300]
    assert all(forecast["warm"] and forecast["forecast"] != forecast["price"] for forecast in after)
    assert skill(*(np.array([forecast[name] for forecast in after]) for name in ("price", "forecast"))) > 0.03

    if version == "0.1":
        assert "format 2" in desk.serve(**released).fails()


def test_a_group_of_0_2_keeps_its_options_of_marks_and_its_last_marks(kafka, start):
    desk, ticks = Desk(kafka, start), related(MONTHS | {"CD202501": ("b", 0.5, 0, 200)}, 2000)
    options = "--family", "TX*", "--mark-every", 2
    old = desk.serve_marks(*options, env={"PYTHONPATH": str(installed("0.2"))})
    desk.publish(ticks[:2000], Marking(("TX*",)))
    wait_for(lambda: old.ready().metric("ticks_total") == 2000, 120)
    desk.checkpointed()
    old.kill()
    assert "--mark-every 2" in desk.serve_marks("--mark-every", 1).fails()
    desk.serve_marks()
    desk.publish(ticks[2000:], Marking(("TX*",)))
    desk.assert_marks_equal_backtest(ticks, *options)
    watched = run("watch", *desk.inlet[:2], "--marks-topic", desk.topics.marks, "--latest", "--count", 4).stdout
    assert set(watched.encode().split()) == set({json.loads(mark)["symbol"]: mark for mark in desk.marks()}.values())


def test_two_releases_never_share_a_group(kafka, start):
    desk, released = Desk(kafka, start), {"env": {"PYTHONPATH": str(installed("0.3"))}}
    old = desk.serve(**released)
    wait_for(lambda: old.metric("partitions") == 2, 120)
    assert "another release" in desk.serve().fails()
    assert (old.metric("partitions"), old.log.count("ready with")) == (2, 1)
    old.stop()
    new, old = desk.serve().ready(), desk.serve(**released)
    wait_for(lambda: "InconsistentGroupProtocol" in old.log)
    assert (new.metric("partitions"), new.log.count("ready with")) == (2, 1)
