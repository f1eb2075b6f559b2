"""publish, serve and watch, when nothing goes wrong but the input."""

import json
import os
import pty
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import confluent_kafka
import numpy as np
import pytest
from aiokafka.admin import NewPartitions

from scripts.kafka_broker import free_port
from stream_fts.cli.watch import Board
from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client import topics
from stream_fts.kafka.client.compression import PART_RECORDS
from stream_fts.ticks import Ticks
from stream_fts.times import DAY
from tests.codec.test_codec import PASSED, TICKS, tick
from tests.kafka.harness import OFTEN, Desk
from tests.support import COMMAND, START, engine, invoke, market, run, wait_for, write_csv


def test_a_real_day_through_kafka_equals_its_backtest_byte_for_byte(market_data, kafka, start):
    day, name = market_data / "taifex/Daily_2024_11_06.zip", f"day-{os.urandom(4).hex()}"
    inlet, outlet = (
        ("--kafka", kafka, "--ticks-topic", name),
        ("--kafka", kafka, "--forecasts-topic", f"{name}-out"),
    )
    service = start("serve", *inlet, *outlet[2:]).ready()
    assert "598,690 ticks" in run("publish", day, *inlet, "--speed", "max").stdout
    live = run("watch", *outlet, "--from-start", "--count", 598_690).stdout
    assert "598,690 forecasts for 636 symbols" in invoke("backtest", day, "--output", "day.jsonl")
    assert sorted(live.splitlines()) == sorted(Path("day.jsonl").read_text().splitlines())
    assert service.metric("repartitions_total")["adopted"] > 10
    assert 0 < service.metric("rmse")["MTX202411"] < service.metric("last_price_rmse")["MTX202411"]
    wait_for(lambda: service.metric("consumer_lag") == 0)
    service.stop()


def test_bad_messages_go_to_the_dead_letters_and_touch_no_model(kafka, start, mode):
    desk, ticks = Desk(kafka, start, partitions=1, mode=mode), market(600, symbols=1)
    bad = [None, b"{", tick(symbol="SIM-INDEX", price=float("nan")), b" " * 900_000, b"[" * 5000]
    good = encode_ticks(ticks)
    desk.send([*good[:300], *bad, *PASSED, *good[300:]])
    service = desk.serve()
    desk.assert_equals_backtest(ticks)
    letters, reasons = (
        desk.records(desk.topics.dead_letters),
        ["tombstone", "not_json", "invalid", "too_large", "too_deep"],
    )
    assert [dict(letter.headers)["reason"].decode() for letter in letters] == reasons
    assert (letters[2].value, dict(letters[2].headers)["source"]) == (
        bad[2],
        f"{desk.topics.ticks}/0/302".encode(),
    )
    assert {reason for reason, count in service.metric("rejected_total").items() if count == 1} == set(reasons)
    assert sum(service.metric("passed_over_total").values()) == len(PASSED)


def test_batches_fit_a_topic_with_a_small_message_limit(desk):
    desk.admin(lambda admin: topics.ensure(admin, desk.topics.forecasts, 1, {"max.message.bytes": "200000"}))
    desk.publish(ticks := market(8000))
    desk.serve()
    desk.assert_equals_backtest(ticks)


def test_watch_takes_on_a_new_partition_and_stops_though_its_pipe_is_full(desk):
    command = [*COMMAND, "watch", *desk.inlet[:2], "--forecasts-topic", desk.topics.ticks, "--from-start"]
    desk.send([b"first"])
    with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
        try:
            assert watch.stdout.readline() == b"first\n"
            desk.admin(lambda admin: admin.create_partitions({desk.topics.ticks: NewPartitions(3)}))
            wait_for(lambda: desk.admin(topics.partition_counts)[desk.topics.ticks] == 3)
            desk.send([b"second"] * 50_000, partition=2)
            assert watch.stdout.readline() == b"second\n"
            watch.terminate()
            assert watch.wait(10) == 0
        finally:
            watch.kill()


def test_every_compression_is_read(kafka, start):
    desk, ticks = Desk(kafka, start, partitions=1), market(400)
    for number, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        desk.send(encode_ticks(ticks[100 * number :][:100]), compression_type=codec)
    desk.serve()
    desk.assert_equals_backtest(ticks)


def test_a_compressed_backlog_of_several_parts_is_read_whole_past_a_tombstone(kafka, start):
    desk, ticks = Desk(kafka, start, partitions=1), market(2 * PART_RECORDS + 5000)
    values = encode_ticks(ticks)
    values.insert(PART_RECORDS + 1000, None)
    options = {"compression.type": "zstd", "batch.num.messages": 5000, "linger.ms": 200}
    producer = confluent_kafka.Producer({"bootstrap.servers": kafka, **options})
    for value in values:
        producer.produce(desk.topics.ticks, value, b"k")
    assert producer.flush(30) == 0
    desk.serve()
    desk.assert_equals_backtest(ticks)
    assert len(desk.records(desk.topics.dead_letters)) == 1


def test_publish_forwards_each_line_of_a_pipe_as_it_arrives(desk):
    with subprocess.Popen(
        [*COMMAND, "publish", "-", *desk.inlet], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as bridge:
        for count, line in enumerate([b"Session up\n" + TICKS[-1], next(iter(PASSED)) + b"\n" + TICKS[-3]], 2):
            bridge.stdin.write(line + b"\n")
            bridge.stdin.flush()
            wait_for(lambda count=count: len(desk.records(desk.topics.ticks)) == count)
        assert b"published 2 ticks" in bridge.communicate()[0]
    service = desk.serve().ready().reach(2)
    assert service.metric("rejected_total")["not_json"] == 1


def test_publish_reads_a_table_from_a_pipe_and_stamps_records_with_the_present(desk):
    run("publish", "-", *desk.inlet, "--speed", "max", input="date,price\n1999-01-02,2\n1999-01-01,1\n")
    records = desk.records(desk.topics.ticks)
    assert [(record.key, json.loads(record.value)["price"]) for record in records] == [
        (b"stdin", 1),
        (b"stdin", 2),
    ]
    assert records[0].timestamp > START // 1000


def test_an_interrupted_publish_says_so(desk, tmp_path):
    command = [*COMMAND, "publish", write_csv(market(5000), tmp_path / "t.csv"), *desk.inlet, "--speed", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as publisher:
        wait_for(lambda: desk.records(desk.topics.ticks))
        publisher.terminate()
        assert "stopped before the end" in publisher.communicate()[1]
    assert publisher.returncode == 130


def test_yesterdays_backtest_warms_todays_service_and_its_state_can_be_explained(desk, tmp_path):
    ticks = market(4000)
    invoke("backtest", write_csv(ticks[:2000], tmp_path / "1.csv"), "--save-state", "yesterday", *OFTEN)
    desk.publish(ticks[2000:])
    desk.serve("--load-state", "yesterday")
    desk.checkpointed()
    invoke("backtest", whole := write_csv(ticks, tmp_path / "all.csv"), "--output", "all.jsonl", *OFTEN)
    assert sorted(desk.forecasts()) == sorted(Path("all.jsonl").read_bytes().splitlines()[2000:])
    run("export-state", "today", *desk.inlet, "--group", desk.topics.group)
    assert invoke("explain", "today") == invoke("explain", whole, *OFTEN)


def test_a_full_service_refuses_symbols_until_one_expires_and_remembers_that(kafka, start):
    desk = Desk(kafka, start, partitions=1)
    ticks = Ticks.from_rows([(s, START + day * DAY, 1.0, 0.0) for s, day in (("A", 0), ("B", 1), ("B", 20), ("B", 20))])
    for part in (ticks[:2], ticks[2:3], ticks[3:]):
        desk.publish(part)
        service = desk.serve("--max-symbols", 1)
        desk.checkpointed()
        service.stop()
    assert [(f["symbol"], f["seq"]) for f in map(json.loads, desk.forecasts())] == [
        ("A", 1),
        ("B", 1),
        ("B", 2),
    ]
    assert [dict(r.headers)["reason"] for r in desk.records(desk.topics.dead_letters)] == [b"too_many_symbols"]


def test_watch_shows_the_services_figures_in_a_terminal_and_json_when_piped(desk):
    desk.publish(ticks := market(3000))
    rmse = desk.serve().ready().reach(3000).metric("rmse")["SIM-MINI"]
    lines = run("watch", *desk.outlet, "--symbol", "*MINI", "--count", 5).stdout.splitlines()
    assert [json.loads(line)["seq"] for line in lines] == [1, 2, 3, 4, 5]
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "watch", *desk.outlet], stdout=theirs, env=os.environ | {"TERM": "xterm"}
    ) as watch:
        screen = bytearray()
        wait_for(lambda: screen.extend(os.read(ours, 65536)) or b"3,000 forecasts" in screen)
        watch.terminate()
    assert watch.returncode == 0
    assert f"{rmse:.5g}".encode() in screen

    board, own, messages = Board(), engine(repartition_every=256), desk.forecasts()
    own.process(ticks)
    board.add([*messages[:2000], b"junk", *messages[1500:]])
    assert (board.count, board.latest.unreadable) == (3000, 1)
    assert board.rows(1)[0].items() >= vars(own.rolling(["SIM-INDEX"])[0]).items()


@pytest.mark.parametrize("command", [["watch"], ["publish", "--simulate"]])
def test_a_missing_broker_is_one_clear_error(command):
    assert "nothing answers at 127.0.0.1" in run(*command, "--kafka", f"127.0.0.1:{free_port()}", status=1).stderr


def test_features_and_bands_go_through_publish_and_a_kill(kafka, start, mode, tmp_path):
    desk, ticks, random = Desk(kafka, start, mode=mode), market(9000), np.random.default_rng(0)
    features = {f"f{number}": random.normal(size=len(ticks)) for number in range(8)}
    features["f0"] = np.where(
        random.random(len(ticks)) < 0.1, np.nan, ticks.price - np.roll(ticks.price, -1) + features["f0"]
    )
    ticks, flags = replace(ticks, features=features), [f"--feature={name}" for name in features]
    for part in (ticks[:4500], ticks[4500:]):
        service = desk.serve(*flags, "--ahead", "5,30").ready()
        run("publish", write_csv(part, tmp_path / "part.csv"), *desk.inlet, *flags, "--speed", "max")
        service.reach(len(part) // 2)
        time.sleep(0.4)
        service.kill()
    desk.serve(*flags, "--ahead", "5,30")
    desk.assert_equals_backtest(ticks, *flags, "--ahead", "5,30")
