"""The options of marks are settings of the group."""

import json
from collections import Counter

import pytest

from stream_fts.kafka.client.topics import member_count
from stream_fts.marks.settings import Marking
from tests.kafka.harness import Desk
from tests.marks.markets import MONTHS, related
from tests.support import run, wait_for

pytestmark = pytest.mark.cluster
TICKS = related(MONTHS | {"CD202501": ("b", 0.5)}, 2000)
OPTIONS, MARKING = ("--family", "TX*", "--mark-every", 3), Marking(("TX*",))


def test_a_change_is_refused_beside_a_running_instance_and_after_a_kill_and_what_is_left_out_is_inherited(desk):
    first = desk.serve_marks(*OPTIONS).ready()
    desk.publish(TICKS[:2000], MARKING)
    assert "1 instance running" in desk.serve("--mark-every", 2).fails()
    first.kill()
    wait_for(lambda: not desk.admin(lambda admin: member_count(admin, desk.topics.group)))
    for change in (("--mark-every", 2), ("--family", "CD*"), ("--no-marks",), ("--marks-topic", "other")):
        error = desk.serve(*change).fails()
        assert "did not stop cleanly" in error
        assert "--mark-every 3 --family 'TX*'" in error
    desk.publish(TICKS[2000:], MARKING)
    service = desk.serve("--marks")
    desk.assert_marks_equal_backtest(TICKS, *OPTIONS)
    assert "runs with --marks --mark-every 3" in service.log


def test_after_a_clean_stop_given_options_replace_the_groups_and_marks_can_be_turned_off(desk):
    def new_marks(ticks, *options):
        before, service = len(desk.marks()), desk.serve(*options).ready()
        desk.publish(ticks, MARKING)
        desk.checkpointed()
        service.stop()
        marks = sorted(json.loads(mark)["ts"] for mark in desk.marks())[before:]
        return {int(ts[-3:-1]) % 6 for ts in marks}

    assert new_marks(TICKS[:1000], *OPTIONS, "--marks-topic", desk.topics.marks) == {0, 3}
    assert new_marks(TICKS[1000:2000], "--mark-every", 2) == {0, 2, 4}
    assert new_marks(TICKS[2000:3000]) == {0, 2, 4}
    assert new_marks(TICKS[3000:4000], "--no-marks") == set()
    assert new_marks(TICKS[4000:]) == set()


def test_a_restored_export_brings_its_options_and_a_second_group_on_the_marks_topic_is_noticed(kafka, start):
    desk = Desk(kafka, start)
    first = desk.serve_marks(*OPTIONS).ready()
    desk.publish(TICKS[:2000], MARKING)
    desk.checkpointed()
    run("export-state", "saved", *desk.inlet, "--group", desk.topics.group)
    before, name = Counter(desk.marks()), f"{desk.topics.group}-restored"
    elsewhere = "--load-state", "saved", "--group", name, "--forecasts-topic", name
    desk.publish(TICKS[2000:], MARKING)
    desk.assert_marks_equal_backtest(TICKS, *OPTIONS)
    # A group looks only at the end of a topic, so the other must write last.
    expected = Counter(desk.marks())
    expected += expected - before
    desk.serve(*elsewhere, env={"STREAM_FTS_MARKS_TOPIC": desk.topics.marks}).ready().reach(len(TICKS) - 2000)
    wait_for(lambda: Counter(desk.marks()) == expected)
    wait_for(lambda: first.metric("rival_groups") == 1)
    assert f"also writes to {desk.topics.marks}" in first.log
