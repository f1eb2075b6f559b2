"""Backups, resumed feeds, other producers, and changes to a group that has been running."""

import json
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from confluent_kafka import Producer

from stream_fts.codec.encode import encode_ticks
from tests.kafka.harness import MODES, OFTEN, Desk
from tests.support import ROOT, engine, invoke, market, run, series, wait_for, write_csv

pytestmark = pytest.mark.cluster
TICKS = market(6000, symbols=6)


@pytest.fixture
def stopped(desk):
    """A group that has forecast 3,000 ticks and stopped."""
    desk.publish(TICKS[:3000])
    desk.serve().ready().reach(3000).stop()
    return desk


def admin(desk, *arguments, **options):
    return run("admin", *arguments, *desk.inlet, "--group", desk.topics.group, **options)


def by_symbol(desk, symbol):
    desk.checkpointed()
    return [forecast for forecast in map(json.loads, dict.fromkeys(desk.forecasts())) if forecast["symbol"] == symbol]


def as_another_group(desk, name="new"):
    desk.topics = replace(desk.topics, group=f"{name}-{desk.topics.group}", forecasts=f"{name}-{desk.topics.forecasts}")


def backtested(ticks, first):
    invoke("backtest", write_csv(ticks, Path("all.csv")), "--output", "all.jsonl", *OFTEN)
    return sorted(Path("all.jsonl").read_bytes().splitlines()[first:])


def test_a_restored_backup_goes_on_from_its_positions_and_needs_the_file_only_once(stopped):
    run("export-state", "backup", *stopped.inlet, "--group", stopped.topics.group)
    as_another_group(stopped)
    stopped.serve("--load-state", "backup").ready().stop()
    stopped.publish(TICKS[3000:])
    stopped.serve()
    stopped.checkpointed()
    assert sorted(stopped.forecasts()) == backtested(TICKS, 3000)


def test_a_backtests_state_that_overlaps_the_topic_is_not_learned_twice(desk, tmp_path):
    invoke("backtest", write_csv(TICKS[:3000], tmp_path / "1.csv"), "--save-state", "saved", *OFTEN)
    desk.publish(TICKS[1000:])
    assert "would be learned twice" in desk.serve("--load-state", "saved").fails()
    assert desk.forecasts() == []
    service = desk.serve("--load-state", "saved", "--accept", "learned-ticks")
    desk.checkpointed()
    assert sorted(desk.forecasts()) == backtested(TICKS, 3000)
    assert service.metric("passed_over_total")["already_learned"] == 2000
    assert "would be learned twice" in run("backtest", "1.csv", "--load-state", "saved").stderr


def test_resume_sends_what_is_missing_equal_trades_too_and_after_success_nothing(desk, tmp_path):
    ticks = series([5, 5, 5, 6, 5, 5] * 50, np.arange(300) // 6)
    command = "publish", write_csv(ticks, tmp_path / "t.csv"), *desk.inlet, "--resume", "--speed", "max"
    desk.publish(ticks[:152])
    desk.publish(TICKS[:50])
    assert "published 148 ticks" in run(*command).stdout
    assert "published 0 ticks" in run(*command).stdout
    assert [record.value for record in desk.records(desk.topics.ticks) if record.key == b"X"] == encode_ticks(ticks)


def test_resume_does_not_bring_back_what_retention_has_deleted(kafka, start, tmp_path):
    desk = Desk(kafka, start, partitions=1)
    desk.publish(TICKS[:4000])
    desk.admin(lambda admin: admin.delete_records({TopicPartition(desk.topics.ticks, 0): RecordsToDelete(1000)}))
    run("publish", write_csv(TICKS, tmp_path / "t.csv"), *desk.inlet, "--resume", "--speed", "max")
    assert [record.value for record in desk.records(desk.topics.ticks)] == encode_ticks(TICKS[1000:])


def test_librdkafkas_hash_is_named_as_the_cause_and_symbols_move_with_their_learning(stopped, tmp_path):
    def produce(ticks):
        producer = Producer({"bootstrap.servers": stopped.broker.address})
        for symbol, value in zip(ticks.symbols(), encode_ticks(ticks), strict=True):
            producer.produce(stopped.topics.ticks, value, symbol)
        assert producer.flush(30) == 0

    service = stopped.serve().ready()
    produce(TICKS[3000:3100])
    stopped.checkpointed()
    assert "stop every instance" in admin(stopped, "move", status=1).stderr
    service.stop()
    letters = json.loads(run("admin", "dead-letters", *stopped.inlet, "--count", 999, "--json").stdout)
    assert all(word in letters[0]["detail"] for word in ("crc32", "partitioner=murmur2_random", "--key-hash"))
    assert (letters[0]["reason"], letters[0]["source"].split("/")[0]) == ("wrong_partition", stopped.topics.ticks)
    assert "wrong_partition" in run("admin", "dead-letters", *stopped.inlet).stdout

    assert "moved 0" not in admin(stopped, "move", "--key-hash", "crc32").stdout
    run("publish", "-", *stopped.inlet, "--key-hash", "crc32", input="\n".join(letter["value"] for letter in letters))
    produce(TICKS[3100:])
    stopped.serve()
    stopped.assert_equals_backtest(TICKS)


def test_a_setting_changes_with_the_learning_the_group_and_the_topic_kept(stopped):
    assert "admin set" in stopped.serve("--coverage", 0.5).fails()
    assert "coverage is 0.5 but was 0.9" in admin(stopped, "set", "--coverage", 0.5).stdout
    stopped.publish(TICKS[3000:])
    stopped.serve("--coverage", 0.5)
    own, expected = (
        by_symbol(stopped, "SIM-INDEX"),
        engine(repartition_every=256).process(TICKS).forecasts[TICKS.codes == 0],
    )
    assert [(f["seq"], f["forecast"]) for f in own] == expected[["seq", "forecast"]].tolist()
    assert own[-1]["upper"] - own[-1]["lower"] < 0.7 * (expected["upper"] - expected["lower"])[-1]


def test_a_symbol_is_reset_alone_and_no_seq_is_used_twice(stopped):
    assert "no symbol that matches" in admin(stopped, "reset", "NONE", status=2).stderr
    admin(stopped, "reset", "SIM-MINI")
    service = stopped.serve().ready()
    assert set(service.metric("rmse")) == set(TICKS.names) - {"SIM-MINI"}
    stopped.publish(TICKS[3000:])
    own, before = by_symbol(stopped, "SIM-MINI"), TICKS[:3000].symbols().count("SIM-MINI")
    fresh = engine(repartition_every=256).process(TICKS[3000:][TICKS.codes[3000:] == 1]).forecasts
    assert [forecast["seq"] for forecast in own] == list(range(1, TICKS.symbols().count("SIM-MINI") + 1))
    assert [forecast["forecast"] for forecast in own[before:]] == fresh["forecast"].tolist()
    assert all(forecast["warm"] for forecast in by_symbol(stopped, "SIM-INDEX")[100:])


def test_after_a_crash_nothing_is_changed_that_would_give_one_seq_two_values(stopped):
    stopped.publish(TICKS[3000:])
    stopped.serve("--checkpoint-seconds", 30, "--session-seconds", 1.5).ready().reach(3000).kill()
    wait_for(lambda: "did not stop cleanly" in admin(stopped, "reset", "SIM-MINI", status=1).stderr)
    stopped.serve().ready().reach(3000).stop()
    admin(stopped, "reset", "SIM-MINI")


def test_two_groups_on_one_forecasts_topic_are_noticed(desk):
    first = desk.serve().ready()
    second = desk.serve("--group", "other").ready()
    wait_for(lambda: desk.publish(TICKS[:5]) or first.metric("rival_groups") + second.metric("rival_groups") > 0)
    assert "also writes to" in first.log + second.log


@pytest.mark.parametrize("which", ["forecasts", "ticks"])
def test_a_topic_that_is_deleted_under_a_running_service_is_told_as_deleted(desk, which):
    service, name = desk.serve("--log-format", "json").ready(), getattr(desk.topics, which)
    desk.publish(TICKS[:3000])
    desk.checkpointed()
    desk.admin(lambda admin: admin.delete_topics([name]))
    wait_for(lambda: f"the topic {name} was deleted" in service.log)
    if which == "ticks":
        assert service.process.wait(60) == 1
        assert "--accept lost-ticks" in service.log
    else:
        desk.publish(TICKS[3000:])
        desk.checkpointed()
        assert sorted(set(desk.forecasts())) == backtested(TICKS, 3000)
        wait_for(lambda: "works again" in service.log)
    assert "partition count changed" not in service.log
    lines = [json.loads(line) for line in service.log.splitlines() if not line.startswith("Forecasting")]
    assert {"info", "warning"} <= {line["level"] for line in lines}


@pytest.mark.parametrize("mode", MODES)
def test_a_model_from_a_file_survives_a_kill_and_other_code_is_refused_until_it_is_set(kafka, start, mode):
    desk, source = Desk(kafka, start, mode=mode), (ROOT / "examples/ewma.py").read_text()
    Path("mine.py").write_text(source)
    options = "--model", "mine.py", "--setting", "alpha=0.2"
    with patch("tests.kafka.harness.OFTEN", ()):
        desk.publish(TICKS[:3000])
        service = desk.serve_marks(*options).ready().reach(3000)
        desk.checkpointed()
        exporting = "export-state", "mine.state", *desk.inlet, "--group", desk.topics.group
        assert "--model mine.py" in run(*exporting, status=2).stderr
        run(*exporting, "--model", "mine.py")
        service.kill()
        desk.publish(TICKS[3000:])
        service = desk.serve_marks(*options).ready()
        desk.assert_equals_backtest(TICKS, *options)
        service.stop()

        assert "alpha" in admin(desk, "set", "--setting", "alpha=0.5").stdout
        Path("mine.py").write_text(source.replace("-state.mean", "0.0"))
        refusal = desk.serve("--model", "mine.py", "--setting", "alpha=0.5").fails()
        assert ("the code of mine.py is not what it was" in refusal, "admin set" in refusal) == (True, True)
        assert "learns afresh" in admin(desk, "set", "--model", "mine.py").stdout
        desk.serve("--model", "mine.py").ready().stop()
