"""What releases 0.2 and 0.3 stored opens whole, and goes on as that release did.

The fixtures were written by commits 77473c6 and 9c0c06b, and are never made again. Their market is simulated:
`ticks.parquet`. The state file and the topics hold its first 2,400 rows, and `next-*.parquet` is what the release made
of the others. Those of 0.3 have a feature and two horizons as well as marks.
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

OPTIONS = {"release-0.2": (), "release-0.3": ("--feature", "signal", "--ahead", "5,30")}
STORED_ROWS = 2400
RECORDED = FIXTURES / "release-0.2"
TICKS = pl.read_parquet(RECORDED / "ticks.parquet")


@pytest.fixture(params=OPTIONS)
def folder(request):
    return FIXTURES / request.param


def assert_goes_on_as_released(folder, forecasts, marks):
    """Bands for seconds ahead now know the minute of the day. Without their learning they would be null."""
    released, ahead = pl.read_parquet(folder / "next-forecasts.parquet"), pl.selectors.ends_with("_5s", "_30s")
    assert_frame_equal(forecasts.drop(ahead), released.drop(ahead), check_exact=True)
    assert_frame_equal(forecasts.select(ahead), released.select(ahead), rel_tol=0, abs_tol=2)
    assert_frame_equal(marks, pl.read_parquet(folder / "next-marks.parquet"), check_exact=True)


def messages(ticks):
    return ticks.with_columns(pl.col("ts").dt.epoch("us")).write_ndjson().encode().splitlines()


@pytest.mark.parametrize("name", models.__all__)
def test_a_pickle_goes_on_from_what_it_knew(folder, name):
    model = pickle.loads((folder / f"{name}.pickle").read_bytes())
    expected = json.loads((folder / "pickles.json").read_text())[name]
    assert type(model) is getattr(models, name)
    assert json.loads(json.dumps(model._get_params())).items() >= expected["params"].items()
    assert model.forecast(3) == expected["forecast"]
    assert "outlook" not in expected or list(model.outlook()) == expected["outlook"]
    later = pl.read_parquet(folder / "ticks.parquet").filter(symbol="TX202501")[520:720]
    features = {name: later[name] for name in expected["params"].get("features", ())}
    forecasts = model.forecast_many(
        later["price"], ts=later["ts"].dt.epoch("us"), volume=later["volume"], features=features
    )
    assert forecasts[::10].tolist() == expected["next"]


def test_a_state_file_with_marks_goes_on_with_its_forecasts_and_marks(folder):
    later = pl.read_parquet(folder / "ticks.parquet")[STORED_ROWS:]
    result = run_backtest(later, family="TX*", load_state=folder / "marks.state")
    assert_goes_on_as_released(folder, result.forecasts, result.marks)


def test_a_recording_plays_its_ticks_and_quotes():
    played = read_ticks(RECORDED / "recording.jsonl")
    assert_frame_equal(played.filter(pl.col("symbol") != "MXFA5"), TICKS[:300], check_exact=True)
    assert played["symbol"][200] == "MXFA5"


def test_a_feed_catches_up_on_its_recording_and_remembers_a_trade_seen_on_one_channel():
    """The state was saved 100 rows before the recording ends, after a trade on Shioaji's Tick channel."""
    shutil.copy(RECORDED / "recording.jsonl", "r.jsonl")
    shutil.copy(RECORDED / "recording.state", "s")
    trade = {"code": "MXFA5", "datetime": "2024-12-17T08:47:00", "close": 23000, "volume": 2, "total_volume": 70}
    lines = [json.dumps(trade | {"bid_price": [22999], "ask_price": [23000]}).encode(), *messages(TICKS[300:900])]
    files = "--record", "r.jsonl", "--load-state", "s", "--save-state", "s"
    run("serve", "--feed", "-", "--port", 0, "--marks", *files, input=b"\n".join(lines).decode())
    assert read_ticks("r.jsonl").height == 901
    assert invoke_json("explain", "s", "--top", 9) == invoke_json("explain", "r.jsonl", "--marks", "--top", 9)


def test_a_state_topic_with_a_journal_goes_on_after_a_kill(folder, kafka, start):
    """The topic holds the snapshots of a clean stop, and a journal of three frames after them."""
    desk, stored = Desk(kafka, start, partitions=1), json.loads((folder / "topics.json").read_text())
    ticks = pl.read_parquet(folder / "ticks.parquet")
    expected = [pl.read_parquet(folder / f"next-{name}.parquet") for name in ("forecasts", "marks")]
    _, last_timestamp = json.loads(base64.b64decode(stored["state"]["position"]))["last"]
    if "marks" in stored["owners"]:  # The group's options name its marks topic, which must be this test's own.
        options = json.loads(base64.b64decode(stored["owners"]["marks"])) | {"topic": desk.topics.marks}
        stored["owners"]["marks"] = base64.b64encode(json.dumps(options).encode())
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
            for symbol, value in zip(ticks["symbol"], messages(ticks), strict=True):
                key = b"family:TX*" if symbol.startswith("TX") else b"family:*"
                await producer.send(ticks_topic, value, key, timestamp_ms=last_timestamp)
            await producer.flush()

    wait(fill())
    service = desk.serve_marks("--family", "TX*", "--ticks-topic", ticks_topic, *OPTIONS[folder.name])
    service.ready().reach(expected[0].height).stop()
    seen = zip((desk.forecasts(), desk.marks()), expected, strict=True)
    assert_goes_on_as_released(folder, *(pl.read_ndjson(b"\n".join(own), schema=like.schema) for own, like in seen))
