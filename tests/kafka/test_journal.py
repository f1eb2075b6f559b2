"""Checkpoints between snapshots."""

from pathlib import Path

import pytest

from stream_fts.kafka.store import state_topic
from stream_fts.marks.settings import Marking
from stream_fts.state import statefile
from tests.kafka.harness import wait
from tests.marks.markets import related
from tests.support import run

pytestmark = pytest.mark.cluster


def keys(desk):
    latest = {record.key: record.value for record in desk.records(desk.topics.state)}
    return {key.partition(b"/")[0] for key, value in latest.items() if value}


def test_a_journal_carries_the_learning_through_a_kill_and_into_an_export(desk):
    ticks, service = related(seconds=1500), desk.serve_marks().ready()
    desk.publish(ticks[:2000], Marking())
    desk.checkpointed()
    assert keys(desk) == {b"position", b"journal"}
    service.kill()
    run("export-state", "s", *desk.inlet, "--group", desk.topics.group)
    assert len(statefile.decode(Path("s").read_bytes()).snapshots) == 4
    service = desk.serve_marks().ready()
    desk.publish(ticks[2000:], Marking())
    desk.assert_marks_equal_backtest(ticks)
    assert service.metric("ticks_total") == len(ticks) - 2000
    service.stop()
    assert keys(desk) == {b"position", b"symbol", b"family"}


def test_a_damaged_journal_stops_the_service_and_names_the_way_out(desk):
    service = desk.serve().ready()
    desk.publish(related(seconds=100))
    desk.checkpointed()
    service.kill()
    for partition in range(2):
        if piece := wait(state_topic.read_partition(desk.broker, desk.topics.state, partition)).others.get(
            b"journal/0"
        ):
            desk.send([piece[:-1]], partition, desk.topics.state, b"journal/0")
    error = desk.serve().fails()
    assert "journal is damaged" in error
    assert "older snapshots" in error
    desk.serve("--accept", "damaged-state").ready()
