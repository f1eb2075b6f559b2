"""Marks through files, messages and the commands that need no broker."""

import json
import urllib.request
from itertools import islice
from pathlib import Path

import jsonschema
import numpy as np
import polars as pl
import pytest

from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_ticks
from stream_fts.errors import UsageError, in_words
from stream_fts.messages import Mark
from tests.marks.markets import MONTHS, marks, related, scored, skills, with_quotes
from tests.sources.files.samples import TAIPEI, save
from tests.support import invoke, invoke_json, run, write_csv

TICKS = with_quotes(related(MONTHS | {"BOOK": ("a", 0.3)}, 3000), "TX202503", "BOOK")


@pytest.fixture
def file(tmp_path):
    return write_csv(TICKS, tmp_path / "ticks.csv")


@pytest.mark.parametrize(
    ("name", "load"), [("m.csv", pl.read_csv), ("m.jsonl", pl.read_ndjson), ("m.parquet", pl.read_parquet)]
)
def test_every_output_format_holds_the_marks_exactly_and_the_forecasts_are_unchanged(file, name, load):
    invoke("backtest", file, "--marks-output", name, "--output", "with.csv")
    invoke("backtest", file, "--output", "without.csv")
    assert load(name).columns == list(Mark.model_fields)
    assert load(name).drop("ts").equals(marks(TICKS).drop("ts"))
    assert Path("with.csv").read_bytes() == Path("without.csv").read_bytes()


def test_the_scores_are_those_that_the_files_give(file):
    result, expected = invoke_json("backtest", file, "--marks"), skills(scored(TICKS))
    assert {own["symbol"]: 100 * own["marks"]["skill"] for own in result["scores"]} == pytest.approx(expected)
    assert result["marks"]["sent"] == marks(TICKS).height
    assert "mark RMSE" in invoke("backtest", file, "--marks", "--against", "ar", "--horizon", 2, "--report", "r.html")
    assert "marks" not in invoke_json("backtest", file)


def test_a_saved_state_goes_on_as_one_run_would(file, tmp_path):
    first, second = (write_csv(part, tmp_path / f"{n}.csv") for n, part in enumerate((TICKS[:4001], TICKS[4001:])))
    invoke("backtest", first, "--marks-output", "1.jsonl", "--save-state", "a")
    invoke("backtest", second, "--marks-output", "2.jsonl", "--load-state", "a", "--save-state", "b")
    invoke("backtest", file, "--marks-output", "all.jsonl")
    assert Path("1.jsonl").read_bytes() + Path("2.jsonl").read_bytes() == Path("all.jsonl").read_bytes()
    assert invoke("explain", "b", "--top", 3) == invoke("explain", file, "--marks", "--top", 3)


def test_marks_that_were_off_for_a_while_never_name_an_old_trade(tmp_path):
    parts = [write_csv(TICKS[start : start + 2300], tmp_path / f"{start}.csv") for start in (0, 2300, 4600)]
    invoke("backtest", parts[0], "--marks", "--save-state", "a")
    invoke("backtest", parts[1], "--load-state", "a", "--save-state", "b")
    invoke("backtest", parts[2], "--load-state", "b", "--marks-output", "m.csv", "--output", "f.csv")
    made = pl.read_csv("m.csv")
    assert made.join(pl.read_csv("f.csv"), on=["symbol", "seq"], how="anti").is_empty()
    assert made["lower"].null_count() == 0


def test_two_files_that_overlap_play_their_quotes_once(file, tmp_path):
    cut, back = np.searchsorted(TICKS.ts, TICKS.ts[[4000, 3000]])
    invoke(
        "backtest",
        write_csv(TICKS[:cut], tmp_path / "1.csv"),
        write_csv(TICKS[back:], tmp_path / "2.csv"),
        "--marks-output",
        "m.csv",
    )
    assert pl.read_csv("m.csv").drop("ts").equals(marks(TICKS).drop("ts"))


def test_explain_prints_the_rules_and_shares_that_add_up(file):
    (told,) = invoke_json("explain", file, "--marks", "--symbol", "TX20250[12]", "--top", 2)[1:]
    assert len(told["mark"]["rules"]) == 9
    shares = [step for step in told["mark"]["steps"] if "comes from" in step]
    assert any("the move of TX202501, another month" in step for step in shares)
    move = float(told["mark"]["steps"][-1].split()[5].rstrip("."))
    assert sum(float(step.split()[0]) for step in shares) == pytest.approx(move, abs=0.05)


QUOTES = [
    {"symbol": "A", "ts": "2025-01-06T09:01:02", "bid": 4, "ask": 6, "bid_size": 1, "ask_size": 2},
    {"symbol": "A", "ts": "2025-01-06T09:01:02", "price": None, "bid": "4", "ask": 6, "bid_size": 1, "ask_size": 2},
    *(
        {
            "code": "A",
            "datetime": "2025-01-06T09:01:02",
            "bid_price": ["4", "3"],
            "ask_price": [6, 7],
            "bid_volume": [1, 9],
            "ask_volume": [2, 9],
        }
        | more
        for more in ({}, {"close": "5", "volume": 0})
    ),
    {
        "event": "data",
        "channel": "books",
        "data": {
            "symbol": "A",
            "time": 1736125262000000,
            "bids": [{"price": 4, "size": 1}],
            "asks": [{"price": 6, "size": 2}],
        },
    },
]


@pytest.mark.parametrize("quote", QUOTES)
def test_each_shape_of_quote_is_a_row_with_marks_and_passed_over_without(quote):
    message = json.dumps(quote).encode()
    ticks, without = Decoder(TAIPEI, quotes=True).decode([message]).ticks, Decoder(TAIPEI).decode([message])
    assert (ticks.trades(), ticks.ts.tolist(), ticks.quotes.tolist()) == (0, [1736125262000000], [[4, 6, 1, 2]])
    assert (len(without.ticks), len(without.passed_over), without.rejected) == (0, 1, [])
    jsonschema.validate(json.loads(encode_ticks(ticks)[0]), json.loads(invoke("schema", "quote")))


def test_our_own_messages_in_a_file_give_the_same_marks():
    invoke("backtest", save(b"\n".join(encode_ticks(TICKS)), "t.jsonl"), "--marks-output", "m.jsonl")
    assert pl.read_ndjson("m.jsonl").drop("ts").equals(marks(TICKS).drop("ts"))
    jsonschema.validate(json.loads(Path("m.jsonl").read_text().splitlines()[0]), json.loads(invoke("schema", "mark")))


@pytest.mark.parametrize(
    "option", [("--mark-every", 0), ("--mark-every", "nan"), ("--family", "TX*,,"), ("--marks-output", "m.txt")]
)
def test_a_bad_option_is_named(file, option):
    with pytest.raises(UsageError) as refusal:
        invoke("backtest", file, *option)
    assert option[0] in in_words(refusal.value)


def test_a_replay_ends_with_the_backtests_scores_of_marks(file):
    replayed = run("serve", "--replay", file, "--marks", "--speed", "max", "--port", 0).stdout
    assert replayed.splitlines()[-5:] == invoke("backtest", file, "--marks").splitlines()[-5:]


def test_the_demo_shows_marks_at_work_in_events_and_gauges(start):
    service = start("demo").ready().reach(26_000)
    assert service.metric("mark_skill")["SIM-INDEX209903"] > 0.1 > service.metric("skill")["SIM-INDEX209903"]
    assert service.metric("mark_rmse")["SIM-INDEX209903"] < service.metric("last_price_rmse")["SIM-INDEX209903"]
    with urllib.request.urlopen(service.url + "/marks?symbol=*209903") as stream:
        events = [Mark(**json.loads(line[5:])) for line in islice((x for x in stream if x.startswith(b"data:")), 3)]
    assert all(mark.symbol.endswith("209903") and mark.lower < mark.mark < mark.upper for mark in events)
