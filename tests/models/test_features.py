"""A user's own signal: what it earns, and that it keeps every guarantee."""

import json
import pickle
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.features import SHAPES, gain, planted
from stream_fts import Stream, read_ticks, run_backtest
from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_ticks
from stream_fts.errors import DataError, UsageError
from stream_fts.models import FTS
from stream_fts.progress import SILENT
from stream_fts.sources.files.frames import to_frame
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.state.snapshot import unpack
from stream_fts.ticks import QUOTE_FIELDS
from stream_fts.times import TAIPEI
from tests.support import engine, invoke, invoke_json, market, run, same, write_csv

PLAIN = market(20_000, symbols=1)
Z = planted(PLAIN)
TICKS = replace(PLAIN[:5000], features={"z": Z[:5000], "n": SHAPES["heavy-tailed noise"](Z[:5000])})
TICKS.features["z"][::7] = np.nan
BOTH = "--feature", "z", "--feature", "n"


@pytest.mark.parametrize("shape", SHAPES)
def test_what_each_shape_of_a_planted_signal_earns(shape):
    earned, best = gain(PLAIN, SHAPES[shape](Z)), gain(PLAIN, Z)
    assert best > 0.06
    assert abs(earned) < 0.001 if "noise" in shape else earned > 0.75 * best


def test_on_real_trades(market_data):
    (ticks,) = Playlist([market_data / "taifex/Daily_2024_12_18.zip"], ReadOptions(symbol=("TX202501",)), SILENT)
    z = planted(ticks)
    earned = {name: gain(ticks, shape(z)) for name, shape in SHAPES.items()}
    assert earned["z"] > 0.06
    assert abs(earned.pop("heavy-tailed noise")) < 0.001
    assert min(earned.values()) > 0.75 * earned["z"]


def test_sets_follow_a_feature_that_changes_its_unit():
    assert gain(PLAIN, np.where(np.arange(len(Z)) < 5000, Z, 1e6 + 1e-3 * Z)) > 0.6 * gain(PLAIN, Z)


def test_a_feature_that_tells_a_continuation_from_a_reversal_earns_too():
    sides = pl.Series(np.sign(np.diff(PLAIN.price, prepend=0))).replace(0, None).forward_fill().to_numpy()
    assert gain(PLAIN, Z * sides) > 0.6 * gain(PLAIN, Z)


@given(st.lists(st.integers(1, len(TICKS)), max_size=8))
def test_no_batch_or_restore_changes_a_forecast(cuts):
    own, parts = engine(features=("z", "n")), []
    for first, last in pairwise([0, *sorted([*cuts, 2100]), len(TICKS)]):
        parts.append(own.process(TICKS[first:last]).forecasts)
        snapshots, own = own.snapshots(), engine(features=("z", "n"))
        for snapshot in snapshots:
            own.restore(snapshot)
    assert same(np.concatenate(parts), engine(features=("z", "n")).process(TICKS).forecasts)


@given(st.integers(1, len(TICKS) - 50), st.floats())
def test_no_later_value_changes_a_forecast(cut, value):
    other = replace(TICKS, features={"z": np.where(np.arange(len(TICKS)) < cut, TICKS.features["z"], value)})
    first, second = (engine(features=("z",)).process(ticks).forecasts for ticks in (TICKS, other))
    assert same(first[:cut], second[:cut])
    assert np.isfinite(second["forecast"]).all()


def test_a_trade_without_a_value_keeps_the_models_own_forecast_and_without_features_no_state_grows():
    own, plain = engine(features=("z",)), engine()
    with_z, without = own.process(TICKS).forecasts, plain.process(TICKS).forecasts
    assert (with_z["forecast"][::7] == without["forecast"][::7]).all()
    assert 0.88 < own.rolling(["SIM-INDEX"])[0].coverage < 0.92
    assert set(unpack(plain.snapshot("SIM-INDEX")).parts) == {"state", "scores"}


def test_files_frames_messages_and_the_river_class_agree():
    expected = engine(features=("z", "n")).process(TICKS).forecasts["forecast"].tolist()
    frame = read_ticks(write_csv(TICKS, Path("t.csv")), feature=["z", "n"])
    frame.write_parquet("t.parquet")
    Path("t.jsonl").write_bytes(b"\n".join(lines := encode_ticks(TICKS)))
    run("serve", "--feed", "-", "--port", 0, "--record", "r.jsonl", *BOTH, input=b"\n".join(lines).decode())
    for data in ("t.csv", "t.parquet", "t.jsonl", "r.jsonl", frame, frame.rename({"ts": "time"})):
        assert run_backtest(data, feature=["z", "n"]).forecasts["forecast"].to_list() == expected
    decoder = Decoder(TAIPEI, features=("z", "n"))
    for batch in (decoder.decode(lines), decoder.decode_each(lines)):
        assert encode_ticks(batch.ticks) == lines

    model, seen = FTS(features=["z", "n"]), []
    for row in frame.head(1000).iter_rows(named=True):
        model.learn_one(row["price"], row)
        seen += model.forecast(3)[:1]
    rest, model = frame[1000:], pickle.loads(pickle.dumps(model))
    seen += model.forecast_many(rest["price"], volume=rest["volume"], ts=rest["ts"], features=rest).tolist()
    assert seen == expected


@pytest.mark.parametrize("value", ["null", "NaN", "-Infinity", "1e999", '"high"', "[1]", "{}"])
def test_a_bad_value_never_costs_its_trade(value):
    line = f'{{"symbol": "X", "ts": 1736125200, "price": 1, "z": {value}}}'.encode()
    batch = Decoder(TAIPEI, features=("z",)).decode([line] * 100)
    assert (len(batch.ticks), np.isnan(batch.ticks.features["z"]).all()) == (100, True)


def test_a_vendors_own_field_and_a_ticks_own_number_are_features():
    shioaji = {"code": "TXFA5", "datetime": "2025-01-06T09:00:00", "close": "23000", "volume": 2, "tick_type": "1"}
    ticks = Decoder(TAIPEI, features=("tick_type", "volume")).decode_each([shioaji]).ticks
    assert ticks.feature_columns(["tick_type", "volume"]).tolist() == [[1, 2]]


def test_a_name_that_is_missing_is_an_error_in_a_table_and_a_warning_live():
    frame = read_ticks(write_csv(TICKS, Path("t.csv")), feature="z")
    for data in ("t.csv", frame):
        with pytest.raises(DataError, match=r"'zz' is not there: its columns are symbol, ts, price, volume, z"):
            run_backtest(data, feature="zz")
    with pytest.raises(DataError, match="not numeric"):
        run_backtest(frame.with_columns(z=pl.lit("up")), feature="z")
    with pytest.raises(UsageError, match="up to 8"):
        run_backtest(frame, feature=list("abcdefghi"))
    for count in (999, 1000):
        done = run("serve", "--feed", "-", "--port", 0, *BOTH, input=b"\n".join(encode_ticks(PLAIN[:count])).decode())
        assert ("no number for the feature 'z'" in done.stderr) == (count == 1000)


def test_what_the_features_earned_adds_up_and_their_rules_are_in_their_own_units():
    file = write_csv(replace(TICKS, features=TICKS.features | {"z": 5000 + 100 * TICKS.features["z"]}), Path("t.csv"))
    result, plain = invoke_json("backtest", file, *BOTH), invoke_json("backtest", file)
    z, noise = (feature["earned"] for feature in result["features"])
    assert z + noise == pytest.approx(result["scores"][0]["skill"] - plain["scores"][0]["skill"])
    assert z > 0.04 > 20 * abs(noise)
    (explained,) = invoke_json("explain", file, *BOTH)
    rules = explained["features"][0]["rules"]
    assert 4000 < float(rules[0]["when"].removeprefix("z is lowest, about ")) < 4900
    assert (rules[0]["then"][0], rules[-1]["then"][0]) == ("-", "+")
    assert f"The feature z has earned {z:+.2%}" in invoke("explain", file, *BOTH)


def test_a_feature_that_holds_the_answer_is_warned_of():
    frame = read_ticks(write_csv(TICKS, Path("t.csv")), feature="n").with_columns(next=-pl.col("price").diff(-1))
    with pytest.warns(UserWarning, match="'next' is so good on SIM-INDEX that it probably holds the answer") as caught:
        run_backtest(frame, feature=["n", "next"])
    assert len(caught) == 1


def test_a_state_brings_its_features_and_may_go_on_with_others():
    first, second = write_csv(TICKS[:3000], Path("1.csv")), write_csv(TICKS[3000:], Path("2.csv"))
    run_backtest(first, feature="z", save_state="z.state")
    run_backtest(first, save_state="plain.state")
    expected = engine(features=("z",)).process(TICKS).forecasts["forecast"][3000:].tolist()
    assert run_backtest(second, load_state="z.state").forecasts["forecast"].to_list() == expected
    added = run_backtest(second, load_state="plain.state", feature="z")
    assert (added.forecasts["seq"][0], added.features["earned"][0] > 0.03) == (3001, True)


def test_a_zero_for_no_trade_teaches_a_feature_nothing():
    is_zero = np.arange(len(TICKS)) % 500 == 499
    zeros = replace(TICKS, price=np.where(is_zero, 0.0, TICKS.price))
    with_zeros, without = (engine(features=("z",)).process(own) for own in (zeros, TICKS[~is_zero]))
    assert len(with_zeros.no_trades) == 10
    assert same(with_zeros.forecasts, without.forecasts)


def test_a_feature_that_begins_late_is_soon_used():
    late = replace(PLAIN[:5000], features={"z": np.where(np.arange(5000) < 4200, np.nan, Z[:5000])})
    plain, own = (engine(**settings).process(late).forecasts["forecast"] for settings in ({}, {"features": ("z",)}))
    assert 4200 < np.flatnonzero(plain != own)[0] < 4600


@pytest.mark.parametrize("name", ["bid_size", "close", "code", "signal.z"])
def test_a_feature_of_any_name_is_the_same_in_a_file_and_in_a_stream(name):
    outer, _, inner = name.partition(".")
    rows = zip(PLAIN.ts[:600].tolist(), PLAIN.price.tolist(), np.exp(np.nan_to_num(Z)).tolist(), strict=False)
    ticks = [{"ts": ts, "last": price, outer: {inner: z} if inner else z} for ts, price, z in rows]
    Path("A.jsonl").write_text("\n".join(map(json.dumps, ticks)))
    stream, result = Stream(feature=name), run_backtest("A.jsonl", feature=name)
    said = [stream.update(tick | {"symbol": "A", "price": tick["last"]})[0].forecast for tick in ticks]
    assert said == result.forecasts["forecast"].to_list()
    assert result.features["earned"][0] > 0


def test_no_names_drop_the_features_of_a_loaded_state():
    ticks = to_frame(TICKS[:300])
    run_backtest(ticks, feature="z", save_state="z.state")
    assert run_backtest(ticks.drop("z"), feature=[], load_state="z.state").features.is_empty()


@pytest.mark.parametrize("name", ["volume", *QUOTE_FIELDS])
def test_a_feature_that_is_one_of_a_ticks_own_numbers_counts_however_it_is_given(name):
    prices, column = PLAIN.price[:1500], 50 + np.nan_to_num(Z[:1500])
    single, expected = FTS(features=[name]), []
    for price, value in zip(prices, column, strict=True):
        single.learn_one(price, {name: value})
        expected += single.forecast(1)
    assert expected != FTS().forecast_many(prices, **{name: column}).tolist()
    assert FTS(features=[name]).forecast_many(prices, **{name: column}).tolist() == expected
    assert FTS(features=[name]).forecast_many(prices, features=pl.DataFrame({name: column})).tolist() == expected
    with pytest.raises(UsageError, match=f"the feature '{name}' is not there"):
        FTS(features=[name]).forecast_many(prices)
