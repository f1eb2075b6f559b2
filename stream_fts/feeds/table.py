"""The one reader of tables: bytes in; ticks, and a line that says how they were understood, out."""

import re
from dataclasses import dataclass

import polars as pl

from stream_fts.errors import DataError
from stream_fts.feeds import columns, delimited, rows, structured
from stream_fts.feeds.grid import LINE
from stream_fts.feeds.options import NoTicksError, ReadOptions
from stream_fts.feeds.order import in_playing_order
from stream_fts.feeds.rows import Rows
from stream_fts.feeds.sources import Source
from stream_fts.feeds.text import to_utf8
from stream_fts.limits import MAX_SYMBOL_LENGTH
from stream_fts.ticks import find_zone, matches

BAD_MESSAGE = "bad message"
_MENDS = {
    rows.WRONG_SHAPE: "the cells do not fit the header; a number with a comma needs quotes",
    rows.BAD_TIME: "name the column with --time-column or its form with --time-format",
    rows.BAD_PRICE: "name the column with --price-column or the decimal mark with --decimal",
    rows.BAD_VOLUME: "name the column with --volume-column",
    rows.BAD_SYMBOL: f"a symbol is 1 to {MAX_SYMBOL_LENGTH} printable characters; name the column with --symbol-column",
    BAD_MESSAGE: "`stream-fts schema tick` shows what a tick holds",
}
"""Rows skipped for these reasons are faults. A few are reported; many mean that the file was misunderstood."""
FEW_FAULTS, FAULT_SHARE = 3, 0.05


@dataclass(frozen=True)
class Table:
    """`ticks` has the columns symbol, ts, price, volume and turn, in playing order."""

    ticks: pl.DataFrame
    summary: str
    symbols: frozenset[str]
    bars: bool
    unnamed: bool


def read(source: Source, options: ReadOptions) -> Table:
    try:
        return _finish(_rows_of(source, options), source.label, options)
    except DataError as error:
        raise type(error)(f"{source.label}: {error}") from None


def _rows_of(source: Source, options: ReadOptions) -> Rows:
    data = source.load()
    if data.startswith(b"PAR1"):
        return rows.interpret(structured.from_parquet(data, options.max_unpacked_mb << 20), source.names, options)
    data, encoding = to_utf8(data, options.encoding)
    start = data[:4096].lstrip().lower()
    if not start and not data.strip():
        raise NoTicksError("it is empty")
    if re.match(rb"(<\?xml.*?>\s*)?<(!doctype|html|head|body|script|meta)", start):
        raise NoTicksError("it is an HTML page, not data: the exchange answers so for a day without trading")
    if re.search(rb'(?m)^\s*\{.*"(event"\s*:\s*"data"|simtrade"\s*:).*\}\s*$', data[: 1 << 16]):
        return _from_messages(data, encoding, options)
    if re.match(rb"\{|\[\s*[{\[\]]", start):
        table = structured.from_json(data)
    else:
        table = delimited.from_delimited(data, lambda names: columns.is_header(names, options))
    del data
    return rows.interpret(table, source.names, options, encoding)


def _from_messages(data: bytes, encoding: str, options: ReadOptions) -> Rows:
    """A recording of a live feed, read as the service would read it."""
    from stream_fts.feeds.codec import Decoder  # Only this format needs pydantic, which is slow to import.

    lines = [(number, line) for number, line in enumerate(data.split(b"\n"), 1) if line.strip()]
    decoded = Decoder(find_zone(options.zone)).decode([line for _, line in lines])
    ticks = decoded.ticks
    symbols = pl.Series(ticks.symbols(), dtype=pl.Categorical)
    read = pl.DataFrame({"symbol": symbols, "ts": ticks.ts, "price": ticks.price, "volume": ticks.volume})
    faults = [(index, BAD_MESSAGE if b"{" in lines[index][1] else "heading") for index, _ in decoded.rejected]
    reasons = [(lines[index][0], reason) for index, reason in decoded.passed + faults]
    skipped = pl.DataFrame(reasons, {LINE: pl.UInt32, "skip": pl.String}, orient="row")
    return Rows(pl.concat([read, skipped], how="diagonal"), f"broker messages, {encoding}")


def _finish(read: Rows, label: str, options: ReadOptions) -> Table:
    by_reason = read.frame["skip", LINE].drop_nulls("skip").group_by("skip")
    skipped = by_reason.agg(pl.col(LINE).n_unique().alias("rows"), pl.col(LINE).min()).sort(LINE).rows()
    ticks = read.frame["symbol", "ts", "price", "volume"].filter(read.frame["skip"].is_null())
    faults = [(reason, count, line) for reason, count, line in skipped if reason in _MENDS]
    total = sum(count for _, count, _ in faults)
    if faults and (total >= ticks.height or total > max(FEW_FAULTS, FAULT_SHARE * ticks.height)):
        reason, count, line = max(faults, key=lambda fault: fault[1])
        raise DataError(
            f"line {line}: {reason}{read.quote(reason, line)}, in {count:,} rows: {_MENDS[reason]} (read as {read.how})"
        )
    if ticks.is_empty():
        if any(reason == rows.SPREAD for reason, _, _ in skipped):
            raise NoTicksError("it holds only spreads, whose prices are differences: --spreads reads them")
        raise NoTicksError(f"it is an empty answer: no row has a time and a price (read as {read.how})")
    names = ticks["symbol"].unique().to_list()
    counted = f"{ticks.height:,} ticks of {len(names):,} symbol{'s' * (len(names) != 1)}"
    if options.symbols:
        names = [name for name in names if matches(name, options.symbols)]
        ticks = ticks.filter(pl.col("symbol").is_in(names))
        counted += f", {ticks.height:,} selected"
    ticks, notes = in_playing_order(ticks, sort=read.sort, bars=read.bars)
    reasons = ", ".join(f"{count:,} {reason} (first at line {line})" for reason, count, line in skipped)
    summary = "; ".join([f"{label}: {read.how}", counted, *notes, f"skipped {reasons or 'no rows'}"])
    return Table(ticks, summary, frozenset(names), read.bars, read.unnamed)
