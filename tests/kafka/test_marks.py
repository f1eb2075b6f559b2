"""Live marks equal the backtest's."""

import json
import random
import time
from itertools import pairwise
from pathlib import Path

import pytest

from stream_fts.marks.settings import Marking
from tests.kafka.harness import OFTEN, Desk
from tests.marks.markets import MONTHS, related, with_quotes
from tests.support import invoke, run, wait_for, write_csv

OTHERS = {"CD202501": ("b", 0.5), "CD202502": ("b", 0.1), "BOOK": ("b", 0.5), "ZZ": ("c", 0.2)}
TICKS = with_quotes(related(MONTHS | OTHERS, 9000), "CD202502", "BOOK")
FAMILIES, MARKING = ("--family", "TX*", "--family", "CD*"), Marking(("TX*", "CD*"))


def test_publish_serve_and_watch(kafka, start, tmp_path):
    desk, ticks = Desk(kafka, start, partitions=3), TICKS[:6000]
    done = run("publish", write_csv(ticks, tmp_path / "t.csv"), *desk.inlet, "--marks", *FAMILIES, "--speed", "max")
    assert f"{ticks.trades():,} ticks" in done.stdout
    assert {record.key for record in desk.records(desk.topics.ticks)} == {b"family:TX*", b"family:CD*", b"family:*"}
    service = desk.serve_marks(*FAMILIES)
    desk.assert_marks_equal_backtest(ticks, *FAMILIES)
    assert service.metric("mark_skill")["TX202502"] > 0.5
    watch = "watch", *desk.inlet[:2], "--marks-topic", desk.topics.marks, "--from-start", "--count", 9
    assert set(run(*watch).stdout.encode().splitlines()) < set(desk.marks())
    run("export-state", "saved", *desk.inlet, "--group", desk.topics.group)
    assert invoke("explain", "saved") == invoke("explain", "t.csv", *FAMILIES, *OFTEN)


def test_a_family_on_two_partitions_is_named_and_gets_no_marks_while_forecasts_go_on(desk):
    service, ticks = desk.serve_marks().ready(), related(MONTHS | OTHERS, 2000)
    desk.publish(ticks[:3000])
    desk.checkpointed()
    before = len(desk.marks())
    desk.publish(ticks[3000:])
    desk.assert_equals_backtest(ticks)
    assert "the family '*' has come on the partitions [0, 1]" in service.log
    assert "publish with --marks" in service.log
    assert (service.metric("split_families"), len(desk.marks())) == (1, before)


@pytest.mark.cluster
def test_sigkill_and_rebalances_at_seeded_random_points(kafka, start, mode):
    desk, dice = Desk(kafka, start, partitions=3, mode=mode), random.Random(mode)
    services = [desk.serve_marks(*FAMILIES).ready()]
    for first, last in pairwise([0, *sorted(dice.sample(range(len(TICKS)), 3)), len(TICKS)]):
        services.append(desk.serve_marks(*FAMILIES))
        desk.publish(TICKS[first : (first + last) // 2], MARKING)
        services[-1].ready()
        desk.publish(TICKS[(first + last) // 2 : last], MARKING)
        time.sleep(dice.uniform(0, 0.05))
        services.pop(0).kill()
    desk.assert_marks_equal_backtest(TICKS, *FAMILIES)


@pytest.mark.cluster
@pytest.mark.parametrize("drained", [True, False])
def test_turning_marks_on_keeps_the_learning_of_symbols_that_move_to_their_familys_partition(
    kafka, start, mode, drained
):
    desk, ticks = Desk(kafka, start, partitions=4, mode=mode), related(MONTHS | OTHERS, 3000)
    desk.publish(ticks[:4000])
    service = desk.serve()
    desk.checkpointed()
    service.stop()
    desk.publish(ticks[4000 : (switch := 4000 if drained else 5000)])
    desk.publish(ticks[switch:], MARKING)
    service = desk.serve_marks(*FAMILIES)
    desk.assert_equals_backtest(ticks)
    assert "with their learning" in service.log
    assert desk.records(desk.topics.dead_letters) == []
    wait_for(lambda: service.metric("split_families") == 0)
    assert {json.loads(mark)["symbol"] for mark in desk.marks()} == set(ticks.names)
    if drained:
        invoke("backtest", write_csv(ticks[:4000], Path("1.csv")), "--save-state", "saved", *OFTEN)
        invoke(
            "backtest",
            write_csv(ticks[4000:], Path("2.csv")),
            "--load-state",
            "saved",
            *FAMILIES,
            "--marks-output",
            "m.jsonl",
        )
        assert sorted(desk.marks()) == sorted(Path("m.jsonl").read_bytes().splitlines())


def test_a_real_day_through_kafka_gives_the_backtests_marks(market_data, kafka, start):
    desk, day = Desk(kafka, start), market_data / "taifex/Daily_2021_07_26.zip"
    service = desk.serve_marks("--repartition-every", 32_768, "--checkpoint-seconds", 2)
    run("publish", day, *desk.inlet, "--marks", "--speed", "max")
    invoke("backtest", day, "--marks-output", "day.jsonl")
    desk.checkpointed()
    service.stop()
    assert sorted(desk.marks()) == sorted(Path("day.jsonl").read_bytes().splitlines())
    assert desk.serve_marks("--repartition-every", 32_768).ready().metric("mark_skill")["TX202109"] > 0.1
