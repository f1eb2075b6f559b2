"""A simulated market: trades bounce between a bid and an ask around a wandering price, in calm and wild spells."""

import time
from collections.abc import Iterator

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.ticks import Ticks, matches, rows_by_code
from stream_fts.times import SECOND

_MARKETS = (
    # symbol, price, tick size, share of the trades
    ("SIM-INDEX", 23_000.0, 1.0, 40),
    ("SIM-MINI", 23_000.0, 1.0, 25),
    ("SIM-CHIPS", 1_080.0, 0.5, 14),
    ("SIM-BANKS", 2_150.0, 0.2, 9),
    ("SIM-GOLD", 2_650.0, 0.1, 7),
    ("SIM-FX", 7.28, 0.0001, 5),
)
_FAR_MONTHS = (
    # the front month's place above, the month, its basis in ticks, its share of that symbol's trades
    (0, "209903", 40.0, 0.007),
    (0, "209906", 95.0, 0.004),
    (2, "209903", 6.0, 0.015),
)
SPELL = 4_000
"""Trades of one symbol between changes of volatility."""


def simulate(
    start: int,
    rate: float,
    *,
    seed: int = 0,
    symbols: int = len(_MARKETS),
    size: int = 10_000,
    even: bool = False,
) -> Iterator[Ticks]:
    """Endless batches of `size` ticks, `rate` a second from the time `start`. `even` makes all equally busy."""
    random = np.random.default_rng(seed)
    markets = [_MARKETS[i % len(_MARKETS)] for i in range(symbols)]
    names = [market[0] + (f"-{i // len(_MARKETS)}" if i >= len(_MARKETS) else "") for i, market in enumerate(markets)]
    step, shares = (np.array([market[column] for market in markets]) for column in (2, 3))
    level = np.array([market[1] for market in markets]) / step
    home, count, side = level.copy(), np.zeros(symbols, np.int64), np.ones(symbols)
    while True:
        codes = random.choice(symbols, size, p=None if even else shares / shares.sum())
        ts = start + np.cumsum(random.exponential(SECOND / rate, size)).astype(np.int64)
        volume = random.geometric(0.45, size).astype(float)
        price, start = np.empty(size), int(ts[-1])
        for rows in rows_by_code(codes):
            code, trades = codes[rows[0]], len(rows)
            wildness = np.where((count[code] + np.arange(trades)) // SPELL % 3 == 2, 4.0, 1.0)
            sides = side[code] * np.cumprod(np.where(random.random(trades) < 0.35, -1.0, 1.0))
            pull = (home[code] - level[code]) * 1e-6
            moves = wildness * (random.normal(0, 0.35, trades) + 0.03 * sides * volume[rows]) + pull
            path = level[code] + np.cumsum(moves)
            price[rows] = np.round(np.round(path + 0.5 * wildness * sides) * step[code], 6)
            level[code], side[code], count[code] = path[-1], sides[-1], count[code] + trades
        yield Ticks(names, codes, ts, price, volume)


def with_far_months(batches: Iterator[Ticks], seed: int = 0) -> Iterator[Ticks]:
    """Add thin later months of the first symbols. Each trades around its front month's price and a drifting basis."""
    random, basis = np.random.default_rng([seed, 1]), np.array([month[2] for month in _FAR_MONTHS])
    for ticks in batches:
        names, codes, price = list(ticks.names), ticks.codes.copy(), ticks.price.copy()
        for number, (front, month, _, share) in enumerate(_FAR_MONTHS):
            names.append(_MARKETS[front][0] + month)
            rows = np.flatnonzero((codes == front) & (random.random(len(codes)) < share))
            drift = basis[number] + np.cumsum(random.normal(0, 0.1, len(rows) + 1))
            steps = np.round(drift[1:] + random.normal(0, 0.8, len(rows)))
            codes[rows], price[rows] = len(names) - 1, np.round(price[rows] + steps * _MARKETS[front][2], 6)
            basis[number] = drift[-1]
        yield Ticks(names, codes, ticks.ts, price, ticks.volume)


def from_now(rate: float, seconds_ago: float, globs: tuple[str, ...]) -> Iterator[Ticks]:
    names = [market[0] for market in _MARKETS] + [_MARKETS[front][0] + month for front, month, *_ in _FAR_MONTHS]
    if not any(wanted := [matches(name, globs) for name in names]):
        raise UsageError(f"--symbol matches none of the simulated {', '.join(names)}")

    def batches() -> Iterator[Ticks]:
        start = int((time.time() - seconds_ago) * SECOND)  # Only now, since a first run compiles before it asks.
        yield from (ticks[ticks.of_symbols(wanted)] for ticks in with_far_months(simulate(start, rate)))

    return batches()
