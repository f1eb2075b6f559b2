"""The quote that comes with a trade."""

import json
import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_ticks
from stream_fts.models import FTS
from stream_fts.ticks import QUOTE_FIELDS
from tests.sources.files.samples import TAIPEI, save
from tests.support import engine, invoke, invoke_json, same, series, skill

SIZE, NAN = 6000, float("nan")


@pytest.fixture(scope="module")
def ticks():
    """Trades at either side of a wandering quote, which the prices alone cannot tell apart."""
    random = np.random.default_rng(0)
    bid = 5000 + random.choice([-2.0, 0, 2], SIZE).cumsum()
    quotes = np.column_stack([bid, bid + 4, *random.integers(1, 9, (2, SIZE))])
    return replace(series(bid + 4 * random.integers(0, 2, SIZE)), quotes=quotes)


def skill_of(ticks, first=1000, **settings):
    return skill(ticks.price, engine(**settings).process(ticks).forecasts["forecast"], first)


@pytest.mark.parametrize("linear", [True, False])
def test_the_quote_adds_to_what_the_prices_tell_with_or_without_the_linear_terms(ticks, linear):
    assert skill_of(ticks, linear=linear) > skill_of(replace(ticks, quotes=None), linear=linear) + 0.02


SPOILED = {
    "missing": lambda quotes: quotes * NAN,
    "one-sided": lambda quotes: quotes * [1, NAN, 1, NAN],
    "zero": lambda quotes: quotes * [0, 1, 0, 1],
    "crossed": lambda quotes: quotes[:, [1, 0, 2, 3]],
    "of another symbol": lambda quotes: quotes * 10,
}


@pytest.mark.parametrize("spoil", SPOILED.values(), ids=SPOILED)
def test_a_quote_that_cannot_be_used_is_the_same_as_none(ticks, spoil):
    spoiled, bare = (replace(ticks, quotes=quotes) for quotes in (spoil(ticks.quotes), None))
    assert same(engine().process(spoiled).forecasts, engine().process(bare).forecasts)


@pytest.mark.parametrize("fault", ["frozen", "late", "stubs", *SPOILED])
def test_quotes_that_go_bad_midway_do_no_damage(ticks, fault):
    quotes = ticks.quotes.copy()
    if fault == "stubs":
        quotes[3000::3, :2] = [1, 99_999]
    else:
        late = {"frozen": quotes[3000], "late": quotes[2400:-600]}
        quotes[3000:] = late[fault] if fault in late else SPOILED[fault](quotes[3000:])
    assert skill_of(replace(ticks, quotes=quotes), 3000) > skill_of(replace(ticks, quotes=None), 3000) - 0.015


def test_every_way_in_gives_the_same_forecasts(ticks):
    ticks = ticks[:600]
    expected, columns = (
        engine().process(ticks).forecasts["forecast"].tolist(),
        dict(zip(QUOTE_FIELDS, ticks.quotes.T, strict=True)),
    )
    assert FTS().forecast_many(ticks.price, ts=ticks.ts, **columns).tolist() == expected
    single, said = FTS(), []
    for row in range(len(ticks)):
        single.learn_one(ticks.price[row], {"ts": ticks.ts[row]} | {name: own[row] for name, own in columns.items()})
        said += single.forecast(1)
        single = pickle.loads(pickle.dumps(single)) if row == 300 else single
    assert said == expected
    assert (
        engine().process(Decoder(TAIPEI).decode(encode_ticks(ticks)).ticks).forecasts["forecast"].tolist() == expected
    )
    shioaji = dict(zip(("bid_price", "ask_price", "bid_volume", "ask_volume"), columns.values(), strict=True))
    pl.DataFrame({"ts": ticks.ts * 1000, "close": ticks.price, **shioaji}).write_csv("history.csv")
    invoke("backtest", "history.csv", "--output", "out.csv")
    assert pl.read_csv("out.csv")["forecast"].to_list() == expected


@pytest.mark.parametrize("bad", ["-", "", None, True, [1], {}, NAN, 1e300, 10**400])
def test_an_unreadable_quote_never_costs_its_trade(bad):
    message = {"symbol": "A", "ts": 1_700_000_000, "price": 5, "bid": bad, "ask": "6"}
    decoded = Decoder(TAIPEI).decode([json.dumps(message).encode()])
    assert np.array_equal(decoded.ticks.quotes, [[NAN, 6, NAN, NAN]], equal_nan=True)
    (model := FTS()).learn_one(5, message)
    assert model.forecast(1) == model.forecast_many([5], bid=np.array([bad, 0], object)[:1], ask=[6]).tolist() == [5]
    assert invoke_json("backtest", save(json.dumps(message), "t.jsonl"))["forecasts"] == 1


@pytest.mark.parametrize("trade", [{"price": 5, "bid": 4, "ask": 5}, {"trades": [{"price": 5, "bid": 4, "ask": 5}]}])
def test_fugles_trades_bring_their_quote(trade):
    message = {"event": "data", "channel": "trades", "data": {"symbol": "A", "time": 1_700_000_000, **trade}}
    assert Decoder(TAIPEI).decode([json.dumps(message).encode()]).ticks.quotes[0, :2].tolist() == [4, 5]


def test_explain_tells_the_rules_on_a_trades_place(ticks):
    pl.DataFrame(
        {"ts": ticks.ts, "price": ticks.price, "bid": ticks.quotes[:, 0], "ask": ticks.quotes[:, 1]}
    ).write_csv("t.csv")
    (told,) = invoke_json("explain", "t.csv", "--rules", 30)
    assert any(rule["when"].endswith("at the ask") and rule["then"].startswith("-") for rule in told["rules"])
    assert any(step.startswith("It traded at the") for step in told["steps"])
