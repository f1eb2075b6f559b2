"""Quotes that have no mid, because a side is a placeholder such as 0, -1 or 199999.99."""

import polars as pl

from stream_fts.ticks import PLACEHOLDER_PRICES, ZERO_IS_FAR

USUAL_QUOTES = 21
"""The usual width is the median of so many earlier quotes."""
STUB_RATIO, STUB_WIDTHS = 12, 3
"""A stub is this many times as wide as its nearer side is far from zero, and this many times as wide as usual."""


def is_stub_quote(bids: pl.Series, asks: pl.Series, series: pl.DataFrame) -> pl.Series:
    """Each is judged by its symbol's earlier quotes alone. `series` has each row's symbol and time.

    A side of 0 or -1 is a price only in a series that is near zero, as a spread may be. Until that has been below
    zero, the quote must also be no wider than usual.
    """
    bid, ask, rows = pl.col("bid"), pl.col("ask"), series.with_columns(bid=bids, ask=asks)
    width, nearer = (ask - bid).abs(), pl.min_horizontal(bid.abs(), ask.abs())
    is_suspect = bid.is_in(PLACEHOLDER_PRICES) & (bid <= 0) | (ask == 0) | ask.is_in(PLACEHOLDER_PRICES) & (ask <= bid)
    is_wide = width > STUB_RATIO * nearer
    if not rows.select((is_suspect | is_wide).any()).item():
        return pl.repeat(False, rows.height, eager=True)

    def of_sound_quotes(value: pl.Expr) -> pl.Expr:
        return pl.when(~is_suspect & ~is_wide).then(value)

    def so_far(value: pl.Expr) -> pl.Expr:
        return value.forward_fill().over("symbol", order_by="ts")

    usual = so_far(of_sound_quotes(width).rolling_median(USUAL_QUOTES, min_samples=1))
    is_near_zero = so_far(of_sound_quotes(nearer)) <= ZERO_IS_FAR * usual
    widths = pl.when(so_far(of_sound_quotes(bid).cum_min()) < 0).then(STUB_WIDTHS).otherwise(1)
    is_price = is_near_zero & (bid <= ask) & (bid.abs() + ask.abs()).is_between(0, 2 * ZERO_IS_FAR * usual, "right")
    is_stub = (
        pl.when(is_suspect)
        .then(~(is_price & (width <= widths * usual)))
        .otherwise(is_wide & (width > STUB_WIDTHS * usual))
    )
    return rows.select(is_stub.fill_null(True) & width.is_not_null()).to_series()
