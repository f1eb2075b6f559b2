"""Columns that got no role, and could tell instruments or kinds of row apart."""

import re

import numpy as np
import polars as pl

from stream_fts.errors import DataError
from stream_fts.jit import Floats, Ints
from stream_fts.sources.files.identify import ID
from stream_fts.sources.files.order import SHUFFLED
from stream_fts.sources.files.parse.events import KINDS, OTHER, TRADE
from stream_fts.sources.files.split.grid import LINE, plain

LEAP, FAR = 8.0, 0.1
"""A step between two instruments is this many usual steps. One that is also this share of the price is no gap."""
MOST_KINDS = 12
_SIDE = r"^(buy|sell|b|s|bot|sld|bid|ask|limit|market|買進?|賣出?|[內外]盤)$"
_SIDE_OR_VENUE = r"side|direction|aggressor|ticktype|exch|venue|^ex$|交易所|買賣|內外盤"
_SIGNS = ["", "0", "1", "-1", "2"]
_CODE = r"^[^a-z\s][^\s:/]{1,15}$"
_NO_CODE = r"^-?\d?\d?(\.\d+)?$|^(19|20)\d\d-?[01]\d-?[0-3]\d$"
_ORDER_IDS = {"orderid", "orderref", "orderreference", "orderno", "ordernumber", "oid"}
_OF_INSTRUMENTS = (
    r"inst|securit|stock|symbol|ticker|contract|product|isin|cusip|strike|deliver|expir|商品|證券|股票|契約|合[約约]"
)


def doubts(ticks: pl.DataFrame, unused: pl.DataFrame, symbol_column: str | None, *, is_named: bool) -> list[str]:
    """Refuse what is surely several instruments, and return what only may be. The busiest symbol stands for all.

    `unused` has the columns that were given no role, by line. With `is_named`, the user has settled the symbols.
    """
    trades = ticks.filter(pl.col("price").is_not_nan())
    found = _kinds_of_row(unused.join(trades.select(LINE), on=LINE, how="semi", maintain_order="left").drop(LINE))
    if is_named:
        return found
    busiest = trades.filter(
        symbol=trades["symbol"].value_counts().sort("count", pl.col("symbol").cast(pl.String))["symbol"][-1]
    )
    ts, price = busiest["ts"].to_numpy(), busiest["price"].to_numpy()
    for column in busiest.select(LINE).join(unused, on=LINE, how="left", maintain_order="left").drop(LINE):
        is_sure, is_likely = _tells_instruments_apart(column, ts, price, has_symbols=bool(symbol_column))
        if is_sure or is_likely:
            values = ", ".join(repr((value or "").strip()[:20]) for value in column.unique(maintain_order=True)[:3])
            choice = f"{symbol_column}+{column.name}" if symbol_column else column.name
            one = f"--symbol-column {symbol_column!r}" if symbol_column else "--name SYMBOL"
            found.append(
                f"it seems to hold several instruments, told apart by the column {column.name!r} ({values}): "
                f"say --symbol-column {choice!r}, or if it is one series, {one}"
            )
            if is_sure:
                raise DataError(found[-1])
    if len(price) >= 10 and not found and price.min() > 0 and (leaps := np.mean(_shares(price) > 0.3)) > 0.3:
        found.append(f"{leaps:.0%} of its steps are of over 30%, as if it mixed instruments")
    return found


def _tells_instruments_apart(column: pl.Series, ts: Ints, price: Floats, *, has_symbols: bool) -> tuple[bool, bool]:
    """Whether it surely does, and whether it may. Only prices far apart count against a side or a venue."""
    first, name = column.head(1000).drop_nulls().str.strip_chars(), plain(column.name)
    has_fractions = first.str.contains(r"^-?\d+\.\d*[1-9]").any()
    if (count := column.n_unique()) < 2 or (has_fractions and count > MOST_KINDS):
        return False, False
    is_code = first.str.contains(_CODE).all() and not first.str.contains(_NO_CODE).any()
    is_harmless = has_fractions or re.search(_SIDE_OR_VENUE, name)
    is_called_so = bool(is_code and not is_harmless and re.search(_OF_INSTRUMENTS, name))
    if count <= len(ts) / 2:
        groups = column.fill_null("").rank("dense").to_numpy().astype(np.int64)
        is_far = _lie_far_apart(price, groups)
        return (is_code and is_far) or (
            not is_harmless and _run_side_by_side(ts, price, groups)
        ), is_called_so or is_far
    # A row for each. Unlike the ids of trades, their order is not that of time.
    is_each = is_code and count == len(ts) and not has_symbols
    is_text = is_each and first.str.contains(r"\D").all() and (is_called_so or not re.search(ID, column.name))
    is_listed = (is_called_so or (is_text and column.is_sorted())) and (np.diff(ts) < 0).mean() > SHUFFLED
    is_unordered = is_text and not (column.is_sorted() or column.is_sorted(descending=True)) and count <= MOST_KINDS
    is_likely = is_called_so or is_unordered or (is_each and float(np.median(_shares(price))) > FAR)
    return is_listed or (is_text and ts.min() == ts.max()), is_likely


def _shares(price: Floats) -> Floats:
    """Each step, as a share of the price."""
    return np.abs(np.diff(price)) / np.maximum(np.minimum(np.abs(price[1:]), np.abs(price[:-1])), 1e-300)


def _lie_far_apart(price: Floats, groups: Ints) -> bool:
    shares, switches = _shares(price), np.diff(groups) != 0
    return not switches.all() and np.median(shares[switches]) > max(FAR, LEAP * shares[~switches].mean())


def _run_side_by_side(ts: Ints, price: Floats, groups: Ints) -> bool:
    """Whether the groups run side by side in time, and either keep far apart in price or each repeat the clock."""
    by_time, by_group = np.argsort(ts, kind="stable"), np.lexsort((ts, groups))
    switches, within = np.diff(groups[by_time]) != 0, np.diff(groups[by_group]) == 0
    own_steps, own_gaps = np.abs(np.diff(price[by_group]))[within], np.diff(ts[by_group])[within]
    if switches.sum() <= groups.max() or np.median(np.diff(ts[by_time])[switches]) > np.median(own_gaps):
        return False
    leap = np.median(np.abs(np.diff(price[by_time]))[switches])
    if np.count_nonzero(own_steps) * 20 > len(own_steps) and leap > LEAP * np.median(own_steps[own_steps > 0]):
        return True
    shared = np.count_nonzero(np.diff(ts[by_time]) == 0)
    if shared * 4 > len(ts) and own_gaps.min() > 0 and leap > 0 and len(ts) >= 5 * groups.max():
        return True
    in_file = np.diff(ts[np.argsort(groups, kind="stable")])[within]
    is_in_blocks = np.count_nonzero(np.diff(groups)) == groups.max() - 1
    return bool(is_in_blocks and ((in_file >= 0).all() or (in_file <= 0).all()) and leap > 0)


def _kinds_of_row(cells: pl.DataFrame) -> list[str]:
    """A column is named for kinds, or its values are, or some of them come with a field that the others lack."""
    few = [column for column in cells if column.head(1000).n_unique() <= MOST_KINDS >= column.n_unique()]
    filled = [own for column in cells if 0 < (own := column.fill_null("") != "").sum() < len(own)]
    for column in (column for column in few if not re.search(_SIDE_OR_VENUE, plain(column.name))):
        is_called_so = plain(column.name) in KINDS.split()
        counts = (column.fill_null("") if is_called_so else column.drop_nulls()).alias("kind").value_counts()
        kinds = counts.sort("count", "kind", descending=[True, False])["kind"]
        words = kinds.str.strip_chars().str.to_lowercase()
        if len(kinds) < 2 or (is_trade := words.str.contains(TRADE)).all():
            continue
        is_side = words.str.contains(_SIDE).sum() > 1 and not is_trade.any()
        is_worded = is_trade.any() and (is_trade | words.str.contains(OTHER)).all()
        is_worded = (
            is_worded or words.str.contains("trial|試撮").any() or (is_called_so and not words.is_in(_SIGNS).all())
        )
        others = (own for own in filled if own.name != column.name)
        is_shaped = any(own.equals(column.is_in(column.filter(own).unique().implode())) for own in others)
        if (is_worded or is_shaped) and not is_side:
            kept = [",".join(kinds.filter(is_trade))] if is_trade.any() else kinds[:3]
            found = f"its rows are of several kinds, by the column {column.name!r} ({', '.join(kinds.str.head(20))})"
            if _ORDER_IDS & set(map(plain, cells.columns)):
                raise DataError(
                    f"{found}, and hold order events: say which are trades with --where '{column.name}=A,B'"
                )
            choices = " or ".join(f"--where '{column.name}={own.strip()}'" for own in kept)
            return [f"{found}, and all are read as trades: to keep only some, say {choices}"]
    return []
