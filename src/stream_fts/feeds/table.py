"""The one reader of tables: bytes in; ticks, and a line that says how they were understood, out."""

import re
from dataclasses import dataclass
from datetime import date

import polars as pl

from stream_fts.errors import DataError
from stream_fts.feeds import columns, grid, numbers
from stream_fts.feeds.columns import Columns
from stream_fts.feeds.dates import find_date
from stream_fts.feeds.formats import Format, recognise
from stream_fts.feeds.grid import LINE, OVERFLOW, Grid
from stream_fts.feeds.options import NoTicksError, ReadOptions
from stream_fts.feeds.order import in_playing_order
from stream_fts.feeds.sources import Source
from stream_fts.feeds.text import to_utf8
from stream_fts.feeds.times import TimeStyle, read_times
from stream_fts.limits import MAX_MAGNITUDE, MAX_SYMBOL_LENGTH
from stream_fts.ticks import EARLIEST, LATEST, check_symbol, find_zone, matches

SPREAD = "spread"
_MENDS = {
    "wrong shape": "its cells do not fit the header; a number with a comma needs quotes",
    "unreadable time": "name the column with --time-column or its form with --time-format",
    "unreadable price": "name the column with --price-column or the decimal mark with --decimal",
    "unreadable volume": "name the column with --volume-column",
    "bad symbol": f"a symbol is 1 to {MAX_SYMBOL_LENGTH} printable characters; name the column with --symbol-column",
}
"""Rows skipped for these reasons are faults. A few are reported; many mean that the file was misunderstood."""
FEW_FAULTS, FAULT_SHARE = 3, 0.05


@dataclass(frozen=True)
class Table:
    """`ticks` has the columns symbol, ts, price, volume and turn, in playing order."""

    ticks: pl.DataFrame
    summary: str


def read(source: Source, options: ReadOptions) -> Table:
    try:
        return _read(source, options)
    except DataError as error:
        raise type(error)(f"{source.label}: {error}") from None


def _read(source: Source, options: ReadOptions) -> Table:
    data = source.load()
    if data.startswith(b"PAR1"):
        rows, how = _interpret(grid.from_parquet(data, options.max_unpacked_mb << 20), source, options)
        return _finish(rows, how, source, options)
    data, encoding = to_utf8(data, options.encoding)
    start = data[:4096].lstrip().lower()
    if not start and not data.strip():
        raise NoTicksError("it is empty")
    if re.match(rb"(<\?xml.*?>\s*)?<(!doctype|html|head|body|script|meta)", start):
        raise NoTicksError("it is an HTML page, not data: the exchange answers so for a day without trading")
    if not start.startswith((b"{", b"[")):
        table = grid.from_delimited(data, lambda names: columns.is_header(names, options))
    elif (
        re.search(rb'"(event|simtrade)"\s*:', data)
        and start.startswith(b"{")
        and b"}" in start.split(b"\n")[0]
    ):
        return _finish(_from_messages(data, options), f"broker messages, {encoding}", source, options)
    else:
        table = grid.from_json(data)
    del data
    rows, how = _interpret(table, source, options, encoding)
    return _finish(rows, how, source, options)


def _from_messages(data: bytes, options: ReadOptions) -> pl.DataFrame:
    """A recording of a live feed, read as the service would read it."""
    from stream_fts.feeds.codec import Decoder  # Only this format needs pydantic, which is slow to import.

    lines = [(number, line) for number, line in enumerate(data.split(b"\n"), 1) if line.strip()]
    decoded = Decoder(find_zone(options.zone)).decode([line for _, line in lines])
    ticks = decoded.ticks
    read = {"symbol": ticks.symbols(), "ts": ticks.ts, "price": ticks.price, "volume": ticks.volume}
    faults = [(index, "wrong shape") for index, _ in decoded.rejected]
    skipped = [(lines[index][0], reason) for index, reason in decoded.passed + faults]
    return pl.concat(
        [
            pl.DataFrame(read, schema_overrides={"symbol": pl.String}),
            pl.DataFrame(skipped, {LINE: pl.UInt32, "skip": pl.String}, orient="row"),
        ],
        how="diagonal",
    ).with_columns(sort=False)


def _interpret(
    table: Grid, source: Source, options: ReadOptions, encoding: str = ""
) -> tuple[pl.DataFrame, str]:
    """Every row, with the first reason to skip it or null, and the words for how it was read."""
    known = recognise(table)
    table = known.grid
    if table.frame.is_empty():
        raise NoTicksError(f"it is an empty answer: a header{known.name and f' of {known.name}'} and no rows")
    roles = columns.find(table, options)
    stamps, ts, time_words = _times(known, roles, source, options)
    cells, price, price_words = _prices(table, roles, options)
    volume, bad_volume = _volumes(table, roles, options)
    symbol, symbol_words = _symbols(known, roles, source, options)
    timed = ts.is_between(EARLIEST, LATEST).fill_null(False)
    priced = (price.abs() <= MAX_MAGNITUDE).fill_null(False)
    invalid = [name for name in symbol.unique().drop_nulls() if not _is_symbol(name)]
    reasons: dict[str, pl.Series | pl.Expr] = {}
    if not (timed & priced).all():
        missing = grid.unwrap(cells.fill_null("")).str.to_lowercase().is_in(numbers.MISSING)
        last_timed = table.frame[LINE].filter(timed).max()
        reasons["empty"] = (stamps.fill_null("") == "") & missing & ~table.frame[OVERFLOW]
        if isinstance(last_timed, int):
            reasons["footer"] = (table.frame[LINE] > last_timed) & ~(priced & stamps.str.contains(r"^\W*\d"))
        reasons["heading"] = ~timed & ~priced & ~stamps.str.contains(r"^\W*\d")
        reasons["no price"] = timed & missing & ~table.frame[OVERFLOW]
    reasons |= {"wrong shape": table.frame[OVERFLOW], "unreadable time": ~timed, "unreadable price": ~priced}
    reasons |= {"unreadable volume": bad_volume, "bad symbol": symbol.is_null() | symbol.is_in(invalid)}
    if roles.month is not None and not options.spreads:
        reasons[SPREAD] = table.frame[str(roles.month)].str.contains("/", literal=True)
    if roles.trial is not None:
        reasons["trial match"] = table.cells(roles.trial).str.to_lowercase().is_in(["1", "true"])
    reasons |= known.skips
    skip = pl.coalesce(
        pl.when(rows).then(pl.lit(reason, pl.Enum(list(reasons)))) for reason, rows in reasons.items()
    )
    frame = table.frame.select(
        LINE,
        symbol=symbol,
        ts=ts,
        price=price,
        volume=volume * known.volume_share,
        skip=skip,
        sort=known.sort,
    )
    kind = ", ".join(filter(None, [known.name, table.kind, encoding]))
    return frame, f"{kind}; time {time_words}; price {price_words}; symbol {symbol_words}"


def _named(table: Grid, *indices: int | None) -> str:
    names = [
        repr(table.names[i]) if table.has_header else f"column {i + 1}" for i in indices if i is not None
    ]
    return " + ".join(names)


def _times(
    known: Format, roles: Columns, source: Source, options: ReadOptions
) -> tuple[pl.Series, pl.Series, str]:
    table = known.grid
    first, *second = [i for i in dict.fromkeys((roles.time, roles.date)) if i is not None]
    says_utc = re.search(r"(?i)utc(?![-+])|gmt(?![-+])", table.names[first])
    day = (
        date.fromisoformat(options.date)
        if options.date
        else find_date(table.title)[0] or find_date(source.stem)[0]
    )
    zone = "UTC" if says_utc and not options.timezone else options.zone
    style = TimeStyle(
        zone,
        options.time_format or known.time_format,
        options.date_order or known.date_order,
        day,
        known.wall_epochs,
    )
    stamps = table.cells(first)
    ts, how = read_times(stamps, table.cells(second[0]) if second else None, style)
    return stamps, ts, f"{_named(table, *second, first)} {how}"


def _prices(table: Grid, roles: Columns, options: ReadOptions) -> tuple[pl.Series, pl.Series, str]:
    used = [roles.price] if roles.price is not None else [roles.bid, roles.ask]
    cells = [table.cells(i) for i in used if i is not None]
    values = [numbers.parse(column, table.separator, options.decimal) for column in cells]
    if len(values) == 1:
        return cells[0], values[0], _named(table, *used)
    # Rounding makes equal mids equal floats, which a sum of two quotes would not.
    mid = ((values[0] + values[1]) / 2).round_sig_figs(13)
    return cells[1].zip_with(values[0].is_not_null(), cells[0]), mid, f"mid of {_named(table, *used)}"


def _volumes(table: Grid, roles: Columns, options: ReadOptions) -> tuple[pl.Expr, pl.Expr]:
    if roles.volume is None:
        return pl.lit(0.0), pl.lit(False)
    cells = table.cells(roles.volume)
    if cells.str.contains("[KMB]$").any():
        return pl.lit(0.0), pl.lit(False)  # Rounded for display, as in 1.2M.
    volume = numbers.parse(cells, table.separator, options.decimal)
    valid = volume.is_between(0, MAX_MAGNITUDE).fill_null(False)
    bad = ~valid if valid.all() else ~valid & ~cells.fill_null("").str.to_lowercase().is_in(numbers.MISSING)
    return pl.when(valid).then(volume).otherwise(0.0), pl.lit(bad)


def _symbols(known: Format, roles: Columns, source: Source, options: ReadOptions) -> tuple[pl.Series, str]:
    table = known.grid
    if roles.symbol is None:
        # Without its date, each day's file names the same series.
        stem = find_date(source.stem)[1].strip("-_. ")[:MAX_SYMBOL_LENGTH]
        name = options.name or known.symbol or (stem if _is_symbol(stem) else "series")
        symbol, words = pl.repeat(name, table.frame.height, eager=True), repr(name)
    else:
        symbol, words = table.cells(roles.symbol), _named(table, roles.symbol)
        if symbol.str.starts_with("'").any() or symbol.str.starts_with('="').any():
            symbol = symbol.str.replace(r"""^'(.+)$|^="(.+)"$""", "${1}${2}")
    if roles.month is None:
        return symbol, words
    return symbol + table.cells(roles.month).fill_null(""), f"{words} + {_named(table, roles.month)}"


def _is_symbol(name: str) -> bool:
    try:
        return bool(check_symbol(name))
    except ValueError:
        return False


def _finish(rows: pl.DataFrame, how: str, source: Source, options: ReadOptions) -> Table:
    counts = (
        rows.drop_nulls("skip")
        .group_by("skip")
        .agg(pl.col(LINE).n_unique().alias("rows"), pl.col(LINE).min())
    )
    skipped = counts.sort(LINE).rows()
    ticks = rows.filter(pl.col("skip").is_null())
    faults = [(reason, count, line) for reason, count, line in skipped if reason in _MENDS]
    total = sum(count for _, count, _ in faults)
    if faults and (total >= ticks.height or total > max(FEW_FAULTS, FAULT_SHARE * ticks.height)):
        reason, count, line = max(faults, key=lambda fault: fault[1])
        raise DataError(f"line {line}: {reason}, in {count:,} rows: {_MENDS[reason]} (read as {how})")
    if ticks.is_empty():
        if any(reason == SPREAD for reason, _, _ in skipped):
            raise NoTicksError("it holds only spreads, whose prices are differences: --spreads reads them")
        raise NoTicksError("it is an empty answer: no row has a time and a price")
    names = ticks["symbol"].unique().to_list()
    notes = [f"{ticks.height:,} ticks of {len(names):,} symbol{'s' * (len(names) != 1)}"]
    if options.symbols:
        ticks = ticks.filter(
            pl.col("symbol").is_in([name for name in names if matches(name, options.symbols)])
        )
        notes[0] += f", {ticks.height:,} selected"
    ticks, order = in_playing_order(ticks.select("symbol", "ts", "price", "volume"), sort=rows["sort"][0])
    notes += order
    reasons = ", ".join(f"{count:,} {reason} (first at line {line})" for reason, count, line in skipped)
    return Table(ticks, f"{source.label}: {how}; {'; '.join(notes)}; skipped {reasons or 'no rows'}")
