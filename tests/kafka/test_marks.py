"""Live marks equal the backtest's."""

import json
import random
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from stream_fts import read_ticks
from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client.sender import partition_for
from stream_fts.marks.settings import Marking
from stream_fts.ticks import Ticks
from stream_fts.times import SECOND, TAIPEI
from tests.kafka.harness import OFTEN, Desk
from tests.marks.markets import MONTHS, related, with_clocks, with_quotes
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


def test_a_replay_at_a_pace_has_clocks_under_each_familys_key_and_gives_the_files_marks(kafka, start, tmp_path):
    desk, ticks = Desk(kafka, start, partitions=1), TICKS[:2000]
    service = desk.serve_marks(*FAMILIES).ready()
    run("publish", write_csv(ticks, tmp_path / "t.csv"), *desk.inlet, "--marks", *FAMILIES, "--speed", 100)
    clocks = [record for record in desk.records(desk.topics.ticks) if b"clock" in record.value]
    assert {record.key for record in clocks} == {b"family:TX*", b"family:CD*", b"family:*"}
    Path("dump.jsonl").write_bytes(b"\n".join(record.value for record in desk.records(desk.topics.ticks)))
    invoke("backtest", "dump.jsonl", "--marks-output", "dump-marks.jsonl", *FAMILIES, *OFTEN)
    desk.assert_marks_equal_backtest(ticks, *FAMILIES)
    assert set(desk.marks()) == set(Path("dump-marks.jsonl").read_bytes().splitlines())
    assert desk.records(desk.topics.dead_letters) == []
    assert set(service.metric("family_mark_age_seconds")) == {"TX*", "CD*", "*"}


def test_a_clock_alone_brings_marks_of_its_family_and_is_no_sign_of_life(kafka, start):
    desk, ticks = Desk(kafka, start, partitions=1), TICKS[:2000]
    service = desk.serve_marks(*FAMILIES).ready()
    desk.publish(ticks, MARKING)
    desk.checkpointed()
    before, times = len(desk.marks()), range(int(ticks.ts[-1]), int(ticks.ts[-1]) + 40 * SECOND, SECOND)
    time.sleep(1)
    desk.send([json.dumps({"event": "clock", "ts": ts}).encode() for ts in times], key=b"family:TX*")
    desk.checkpointed()
    assert {json.loads(mark)["symbol"][:2] for mark in desk.marks()[before:]} == {"TX"}
    messages, marks = (service.metric(f"family_{kind}_age_seconds") for kind in ("message", "mark"))
    assert marks["TX*"] + 1 < min(marks["CD*"], messages["TX*"])


def send_stray(desk, ticks):
    """Under its symbol's key, on the partition that its family is not on."""
    desk.send(encode_ticks(ticks), 1 - partition_for(b"family:*", 2), key=b"TX202509")


STRAY = related({"TX202509": ("a", 1.0)}, 700)


@pytest.mark.parametrize("instances", [1, pytest.param(2, marks=pytest.mark.cluster)])
def test_a_stray_gets_forecasts_and_no_marks_and_its_family_goes_on(desk, instances):
    services, ticks = [desk.serve_marks() for _ in range(instances)], related(seconds=2000)
    wait_for(lambda: [service.ready().metric("partitions") for service in services] == [2 // instances] * instances)
    desk.publish(ticks[:2000], Marking())
    desk.checkpointed()
    send_stray(desk, STRAY[:300])
    desk.publish(ticks[2000:3000], Marking())
    wait_for(lambda: sum(service.metric("split_families") for service in services) == 1)
    log = "".join(service.log for service in services)
    assert "TX202509 came on partition" in log
    assert "'family:*'" in log
    desk.checkpointed()
    services.pop().kill()
    services.append(desk.serve_marks())
    send_stray(desk, STRAY[300:])
    desk.publish(ticks[3000:], Marking())
    desk.checkpointed()
    assert set(desk.marks()) == set(backtest_marks(ticks))
    assert len(set(desk.forecasts())) == len(ticks) + len(STRAY)
    wait_for(lambda: sum(service.metric("split_families") for service in services) == 1)


def test_a_stray_that_is_read_before_its_family_does_not_take_its_place_and_joins_it_under_the_right_key(desk):
    ticks = related(seconds=700)
    send_stray(desk, STRAY[:600])
    desk.publish(ticks, Marking())
    service = desk.serve_marks()
    desk.checkpointed()
    assert set(desk.marks()) == set(backtest_marks(ticks))
    desk.publish(replace(STRAY[600:], ts=STRAY.ts[600:] + 100 * SECOND), Marking())
    wait_for(lambda: any(b"TX202509" in mark for mark in desk.marks()))
    assert (service.metric("split_families"), desk.records(desk.topics.dead_letters)) == (0, [])


@pytest.mark.cluster
def test_beside_other_instances_a_stray_that_gets_the_right_key_moves_with_nothing_lost_and_none_stopped(kafka, start):
    desk, ticks = Desk(kafka, start, partitions=3), related(seconds=700)
    services = [desk.serve_marks() for _ in range(3)]
    wait_for(lambda: [service.ready().metric("partitions") for service in services] == [1, 1, 1])
    desk.send(encode_ticks(STRAY[:1]), (partition_for(b"family:*", 3) + 1) % 3)
    desk.checkpointed()
    desk.publish(ticks, Marking())
    desk.publish(STRAY[1:], Marking())
    desk.checkpointed()
    assert (len(set(desk.forecasts())), desk.records(desk.topics.dead_letters)) == (len(ticks) + len(STRAY), [])
    wait_for(lambda: [service.metric("partitions") for service in services] == [1, 1, 1])


def test_a_family_under_its_producers_own_key_outweighs_a_stray_that_came_first(desk):
    service, ticks = desk.serve_marks().ready(), related(seconds=1500)
    desk.send(encode_ticks(STRAY[:1]), 1, key=b"oops")
    desk.checkpointed()
    desk.send(encode_ticks(ticks), 0, key=b"TX")
    wait_for(lambda: "TX202509 came on partition 1" in service.log)
    desk.checkpointed()
    assert len(desk.marks()) > len(backtest_marks(ticks)) / 2


def backtest_marks(ticks, *options):
    invoke("backtest", write_csv(ticks, Path("own.csv")), "--marks-output", "own.jsonl", *OFTEN, *options)
    return Path("own.jsonl").read_bytes().splitlines()


@pytest.mark.cluster
def test_sigkill_and_rebalances_at_seeded_random_points(kafka, start, mode):
    desk, dice = Desk(kafka, start, partitions=3, mode=mode), random.Random(mode)
    services, log = [desk.serve_marks(*FAMILIES).ready()], with_clocks(TICKS, 1)
    log.ts[(log.price > 0) & (np.arange(len(log)) % 50 == 0)] -= 3 * SECOND  # These come behind the clock.
    for first, last in pairwise([0, *sorted(dice.sample(range(len(log)), 3)), len(log)]):
        services.append(desk.serve())  # It inherits the options of marks.
        desk.publish(log[first : (first + last) // 2], MARKING)
        services[-1].ready()
        desk.publish(log[(first + last) // 2 : last], MARKING)
        time.sleep(dice.uniform(0, 0.05))
        services.pop(0).kill()
    desk.assert_marks_equal_backtest(log, *FAMILIES)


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


def test_a_real_night_and_opening_equal_the_backtest_through_a_kill(kafka, start, market_data):
    day = read_ticks(market_data / "taifex/Daily_2024_12_17.zip", symbol=["TE*", "ZEF*", "CDF*", "TGF*", "UDF*"])
    opening = datetime(2024, 12, 17, 8, 45, tzinfo=TAIPEI).astimezone(UTC)
    day = day.filter(pl.col("ts") < opening + timedelta(minutes=30))
    ticks = Ticks.from_rows(day.select("symbol", pl.col("ts").dt.epoch("us"), "price", "volume").rows())
    ticks = with_clocks(ticks, 10)
    dawn, morning = np.searchsorted(ticks.ts, [(opening.timestamp() - early) * SECOND for early in (3.5 * 3600, 60)])
    desk = Desk(kafka, start, partitions=1)
    service = desk.serve_marks("--ahead", 5)
    desk.publish(ticks[:dawn], Marking())
    service.reach(ticks[:dawn].trades()).kill()
    desk.serve_marks("--ahead", 5)
    desk.publish(ticks[dawn:morning], Marking())
    desk.checkpointed()
    standing = {mark["symbol"]: mark for mark in map(json.loads, desk.marks())}
    for symbol in ("ZEF202412", "CDF202412", "UDF202412"):
        first_trade = day.filter(pl.col("ts") >= opening, symbol=symbol)["price"][0]
        assert standing[symbol]["lower"] < first_trade < standing[symbol]["upper"]
    desk.publish(ticks[morning:], Marking())
    desk.assert_marks_equal_backtest(ticks, "--ahead", 5)
