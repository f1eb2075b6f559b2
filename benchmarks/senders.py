"""A day's ticks as each kind of sender writes them, with the fields that the vendors' real messages have."""

from collections import Counter
from collections.abc import Callable, Iterator

import orjson

from stream_fts.codec.encode import encode_ticks
from stream_fts.ticks import Ticks
from stream_fts.times import TAIPEI, to_datetime


def _trades(ticks: Ticks) -> Iterator[tuple[str, int, float, int, int]]:
    """Each with its symbol's total volume. Files have whole seconds, so times are made distinct as a broker's are."""
    totals: Counter[str] = Counter()
    in_second: Counter[int] = Counter()
    for symbol, ts, price, volume in zip(
        ticks.symbols(), ticks.ts.tolist(), ticks.price.tolist(), ticks.volume.tolist(), strict=True
    ):
        totals[symbol] += int(volume)
        in_second[ts] += 1
        yield symbol, ts + in_second[ts], price, int(volume), totals[symbol]


def shioaji(ticks: Ticks) -> list[bytes]:
    messages = []
    for symbol, ts, price, volume, total in _trades(ticks):
        day, time = f"{to_datetime(ts).astimezone(TAIPEI):%Y-%m-%d %H:%M:%S.%f}".split()
        level = f"{round(price, -2):g}"
        message = {"code": symbol, "date": day, "time": time, "open": level, "underlying_price": f"{price - 31.17:.2f}"}
        figures = {
            "bid_side_total_vol": total // 2,
            "ask_side_total_vol": total - total // 2,
            "avg_price": f"{price * 0.999:.6f}",
            "close": f"{price:.12g}",
            "high": level,
            "low": level,
            "amount": f"{price * volume:.12g}",
            "total_amount": f"{price * total:.12g}",
            "volume": volume,
            "total_volume": total,
            "tick_type": 1 + total % 2,
            "chg_type": 2,
            "price_chg": f"{price % 100:g}",
            "pct_chg": f"{price % 100 / 230:.6f}",
            "simtrade": False,
        }
        messages.append(orjson.dumps(message | figures))
    return messages


def fugle(ticks: Ticks) -> list[bytes]:
    messages = []
    for serial, (symbol, ts, price, volume, total) in enumerate(_trades(ticks)):
        data = {
            "symbol": symbol,
            "type": "FUTURE",
            "exchange": "TAIFEX",
            "trades": [{"price": price, "size": volume}],
            "total": {"tradeVolume": total, "totalBidMatch": total // 2, "totalAskMatch": total - total // 2},
            "time": ts,
            "serial": serial,
        }
        messages.append(orjson.dumps({"event": "data", "data": data, "id": "c" * 36, "channel": "trades"}))
    return messages


SENDERS: dict[str, Callable[[Ticks], list[bytes]]] = {"ours": encode_ticks, "Shioaji": shioaji, "Fugle": fugle}
