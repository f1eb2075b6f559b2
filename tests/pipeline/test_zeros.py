import json

import pytest

from stream_fts.codec.decode import Decoder
from stream_fts.models import FTS
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.times import find_zone

PRICES = [50 + (i * i % 7) / 2 for i in range(80)]


def said(prices, symbol="9901", batch=1000, **fields):
    engine, decoder = Engine(Settings.of("fts"), 4), Decoder(find_zone("UTC"))
    lines = [json.dumps({"symbol": symbol, "ts": 1_700_000_000, "price": p, **fields}).encode() for p in prices]
    done = [engine.process(decoder.decode(lines[i : i + batch]).ticks) for i in range(0, len(lines), batch)]
    return [pair for own in done for pair in own.forecasts[["seq", "forecast"]].tolist()]


@pytest.mark.parametrize("batch", [1, 1000])
@pytest.mark.parametrize("fields", [{}, {"volume": 3}])
def test_a_live_zero_far_from_the_price_touches_no_model(batch, fields):
    assert said([*PRICES[:60], 0, 0, *PRICES[60:]], batch=batch, **fields) == said(PRICES, **fields)


def test_no_lots_at_zero_before_the_first_trade():
    assert said([0, *PRICES], volume=0) == said(PRICES, volume=0)


@pytest.mark.parametrize(("symbol", "prices"), [("TXFE5/F5", [*PRICES, 0]), ("basis", [3, 2, 1, 0, -1, 0])])
def test_a_series_that_can_be_zero_is_forecast_at_zero(symbol, prices):
    assert len(said(prices, symbol)) == len(prices)


def test_river_passes_over_the_same_zero():
    halted, plain = FTS(), FTS()
    for model, prices in ((halted, [*PRICES[:60], 0, *PRICES[60:]]), (plain, PRICES)):
        for price in prices:
            model.learn_one(price)
    assert halted.forecast(1) == plain.forecast(1)
