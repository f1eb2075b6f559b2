"""What release 0.2 stored opens whole, and goes on as that release did.

The fixtures were written by commit 77473c6, and are never made again. Their market is simulated: `ticks.parquet`.
The state file and the topics hold its first 2,400 rows, and `next-*.parquet` is what 0.2 made of the others.
"""

import base64
import json
import pickle
import shutil

import polars as pl
import pytest
from aiokafka.admin import NewTopic
from polars.testing import assert_frame_equal

from stream_fts import models, read_ticks, run_backtest
from tests.kafka.harness import Desk, wait
from tests.support import FIXTURES, invoke_json, run

STORED = FIXTURES / "release-0.2"
TICKS, STORED_ROWS = pl.read_parquet(STORED / "ticks.parquet"), 2400
NEXT_FORECASTS, NEXT_MARKS = (pl.read_parquet(STORED / f"next-{name}.parquet") for name in ("forecasts", "marks"))
PICKLED = json.loads((STORED / "pickles.json").read_text())


def messages(ticks):
    return ticks.with_columns(pl.col("ts").dt.epoch("us")).write_ndjson().encode().splitlines()


@pytest.mark.parametrize("name", PICKLED)
def test_a_pickle_goes_on_from_what_it_knew(name):
    model, expected = pickle.loads((STORED / f"{name}.pickle").read_bytes()), PICKLED[name]
    assert type(model) is getattr(models, name)
    assert model._get_params().items() >= expected["params"].items()
    assert model.forecast(3) == expected["forecast"]
    later = TICKS.filter(symbol="TX202501")[520:720]
    forecasts = model.forecast_many(later["price"], ts=later["ts"].dt.epoch("us"), volume=later["volume"])
    assert forecasts[::10].tolist() == expected["next"]


def test_a_state_file_with_marks_goes_on_with_its_forecasts_and_marks():
    result = run_backtest(TICKS[STORED_ROWS:], family="TX*", load_state=STORED / "marks.state")
    assert_frame_equal(result.forecasts, NEXT_FORECASTS, check_exact=True)
    assert_frame_equal(result.marks, NEXT_MARKS, check_exact=True)


def test_a_recording_plays_its_ticks_and_quotes():
    played = read_ticks(STORED / "recording.jsonl")
    assert_frame_equal(played.filter(pl.col("symbol") != "MXFA5"), TICKS[:300], check_exact=True)
    assert played["symbol"][200] == "MXFA5"


def test_a_feed_catches_up_on_its_recording_and_remembers_a_trade_seen_on_one_channel():
    """The state was saved 100 rows before the recording ends, after a trade on Shioaji's Tick channel."""
    shutil.copy(STORED / "recording.jsonl", "r.jsonl")
    shutil.copy(STORED / "recording.state", "s")
    trade = {"code": "MXFA5", "datetime": "2024-12-17T08:47:00", "close": 23000, "volume": 2, "total_volume": 70}
    lines = [json.dumps(trade | {"bid_price": [22999], "ask_price": [23000]}).encode(), *messages(TICKS[300:900])]
    files = "--record", "r.jsonl", "--load-state", "s", "--save-state", "s"
    run("serve", "--feed", "-", "--port", 0, "--marks", *files, input=b"\n".join(lines).decode())
    assert read_ticks("r.jsonl").height == 901
    assert invoke_json("explain", "s", "--top", 9) == invoke_json("explain", "r.jsonl", "--marks", "--top", 9)


def test_a_state_topic_with_a_journal_goes_on_after_a_kill(kafka, start):
    """The topic holds the snapshots of a clean stop, and a journal of three frames after them."""
    desk, stored = Desk(kafka, start, partitions=1), json.loads((STORED / "topics.json").read_text())
    _, last_timestamp = json.loads(base64.b64decode(stored["state"]["position"]))["last"]
    ticks_topic = desk.topics.ticks + "-kept"
    names = {kind: f"{desk.topics.group}-{ticks_topic}-{kind}" for kind in stored}
    topics = [NewTopic(name, 1, 1, topic_configs={"cleanup.policy": "compact"}) for name in names.values()]
    topics.append(NewTopic(ticks_topic, 1, 1, topic_configs={"retention.ms": "-1"}))
    desk.admin(lambda admin: admin.create_topics(topics))

    async def fill():
        async with desk.broker.producer() as producer:
            for kind, records in stored.items():
                for key, value in records.items():
                    await producer.send(names[kind], base64.b64decode(value), key.encode())
            for symbol, value in zip(TICKS["symbol"], messages(TICKS), strict=True):
                key = b"family:TX*" if symbol.startswith("TX") else b"family:*"
                await producer.send(ticks_topic, value, key, timestamp_ms=last_timestamp)
            await producer.flush()

    wait(fill())
    service = desk.serve_marks("--family", "TX*", "--ticks-topic", ticks_topic).ready().reach(NEXT_FORECASTS.height)
    service.stop()
    for values, expected in ((desk.forecasts(), NEXT_FORECASTS), (desk.marks(), NEXT_MARKS)):
        seen = pl.read_ndjson(b"\n".join(values), schema=expected.schema)
        assert_frame_equal(seen, expected, check_exact=True)
