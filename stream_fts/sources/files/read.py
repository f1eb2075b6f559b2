"""The one reader of tables: bytes in; ticks, and how they were understood, out. `inspect` shows that in full."""

import json
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from stream_fts.errors import DataError
from stream_fts.limits import MAX_SYMBOL_LENGTH
from stream_fts.options import InputOptions
from stream_fts.pipeline.deduplication import Deduplicator
from stream_fts.progress import Progress, counted
from stream_fts.sources.files import frames, identify, layouts, unused_columns
from stream_fts.sources.files.frames import without_placeholders
from stream_fts.sources.files.locate import Source, expand, sources_of, to_utf8
from stream_fts.sources.files.options import FEATURE_PREFIX, NoTicksError, ReadOptions
from stream_fts.sources.files.order import in_playing_order, once, redate
from stream_fts.sources.files.parse import rows
from stream_fts.sources.files.split import delimited, structured
from stream_fts.sources.files.split.grid import LINE
from stream_fts.state import recording
from stream_fts.ticks import QUOTE_FIELDS, TICK_NUMBERS, is_clock, matches
from stream_fts.times import SECOND, find_zone, to_datetime

BAD_MESSAGE = "bad message"
_REMEDIES = {
    rows.WRONG_SHAPE: "the cells do not fit the header; a number with a comma needs quotes",
    rows.BAD_TIME: "name the column with --time-column or its form with --time-format",
    rows.BAD_PRICE: "name the column with --price-column or the decimal mark with --decimal",
    rows.BAD_VOLUME: "name the column with --volume-column, or say --volume-column none",
    rows.BAD_SYMBOL: f"a symbol is 1 to {MAX_SYMBOL_LENGTH} printable characters; name the column with --symbol-column",
    BAD_MESSAGE: "`stream-fts schema tick` shows what a tick holds",
}
"""Rows skipped for these reasons are faults. A few are reported; many mean that the file was misunderstood."""
_NO_DATA = ("empty", "footer", "heading", rows.NO_PRICE, rows.NO_TRADE)
FEW_FAULTS, FAULT_SHARE = 3, 0.05


class Skipped(NamedTuple):
    """The rows that were skipped for one reason, and the line of the first."""

    reason: str
    rows: int
    line: int

    def __str__(self) -> str:
        return f"{self.rows:,} {self.reason} (first at line {self.line})"


@dataclass(frozen=True)
class Table:
    """One file, read. `ticks` has the columns symbol, ts, price, volume, turn and any quotes, in playing order."""

    ticks: pl.DataFrame
    label: str
    summary: str
    doubts: list[str]
    symbols: frozenset[str]
    day: recording.Day | None
    skipped: list[Skipped]
    understanding: rows.Understanding


def read_table(source: Source | pl.DataFrame, options: ReadOptions) -> Table:
    if isinstance(source, pl.DataFrame):
        if frames.is_played(source, options.features):
            played = _in_our_columns(source, options).with_row_index(LINE, 1)
            return _finish(rows.Rows(played, "ticks in the order of play", as_played=True), "the frame", options)
        source = frames.source_of(source)
    try:
        return _finish(_rows_of(source, options), source.label, options)
    except DataError as error:
        raise type(error)(f"{source.label}: {error}") from None


def _rows_of(source: Source, options: ReadOptions) -> rows.Rows:
    data = source.load()
    if columnar := structured.from_columnar(data, options.max_unpacked_mb << 20):
        return rows.Reading(columnar, source.names, options).rows()
    data, encoding = to_utf8(data, options.encoding)
    start = data[:4096].lstrip().lower()
    if not start and not data.strip():
        raise NoTicksError("it is empty")
    if re.match(rb"(<\?xml.*?>\s*)?<(!doctype|html|head|body|script|meta|table|style|div)", start):
        if len(re.findall(rb"(?is)<td[^>]*>(?:\s|<[^>]*>)*\d[\d,./:-]*\s*<", data[: 1 << 20])) >= 6:
            raise DataError(
                "it is an HTML table, as some sites' .xls files are: open it in a spreadsheet, and save it as CSV"
            )
        raise NoTicksError("it is an HTML page, not data: the exchange answers so for a day without trading")
    if (is_ours := recording.is_recording(data) or layouts.has_clocks(data)) or layouts.is_recording(data):
        return _from_messages(data, encoding, options, is_ours=is_ours)
    is_json = re.match(rb"((//|#|```).*\s+)*+(\{|\[\s*[{\[\]])", start) or structured.STAMPED_LINE.match(data[:100])
    table = (structured.from_json if is_json else delimited.from_delimited)(
        data, partial(identify.is_header, options=options)
    )
    del data
    return rows.Reading(table, source.names, options).rows(encoding)


def _from_messages(data: bytes, encoding: str, options: ReadOptions, *, is_ours: bool) -> rows.Rows:
    """A recording of a live feed, read as the service would read it."""
    for name in options.features:
        if name not in TICK_NUMBERS and not any(
            json.dumps(name, ensure_ascii=a).encode() in data for a in (True, False)
        ):
            fields = dict.fromkeys(
                field.decode(errors="replace") for field in re.findall(rb'"([^"]+)"\s*:', data[:65_536])
            )
            raise DataError(f"the feature {name!r} is not there: its messages have {', '.join(fields)[:2000]}")
    lines = [(number, line) for number, line in enumerate(data.split(b"\n"), 1) if line.strip()]
    decoded = options.decoder().decode([line for _, line in lines]).deduplicated(Deduplicator())
    read = _in_our_columns(frames.to_frame(decoded.ticks), options)
    bad = [(index, BAD_MESSAGE if b"{" in lines[index][1] else "heading") for index, _ in decoded.rejected]
    if recording.is_recording(data):
        bad = [(index, "cut short") for index, _ in bad]
    reasons = [(lines[index][0], reason) for index, reason in decoded.passed_over + bad]
    skipped = pl.DataFrame(reasons, {LINE: pl.UInt32, "skip": pl.String}, orient="row")
    how = "a recording" if is_ours else f"broker messages, {encoding}"
    return rows.Rows(pl.concat([read, skipped], how="diagonal"), how, as_played=is_ours, day=recording.day_of(data))


def _in_our_columns(ticks: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
    """A frame of `to_frame` in the columns of `Rows`."""
    features = {name: FEATURE_PREFIX + name for name in options.features if name not in TICK_NUMBERS}
    ticks = (ticks if options.quotes else ticks.drop_nulls("price")).rename(features)
    ticks = ticks.cast(dict.fromkeys(features.values(), pl.Float64)).cast({"symbol": pl.Categorical, "ts": pl.Int64})
    return ticks.with_columns(pl.col("price").fill_null(float("nan")), skip=pl.lit(None, pl.String))


def _mended(ticks: pl.DataFrame, read: rows.Rows) -> tuple[pl.DataFrame, list[str]]:
    """Mend what has one sure reading, and say what was found."""
    table, notes = read.table, []
    if not read.understanding.bars and not ticks[LINE].null_count():
        unused = table.unused if table else pl.DataFrame()
        ticks, new_notes = once(ticks, unused, has_ranges=bool(table and table.has_ranges))
        notes += new_notes
    if table and table.date_column and not read.sort:
        offset = to_datetime(ticks["ts"][0]).astimezone(find_zone(table.zone)).utcoffset()
        by_trading_day = bool(re.search("(?i)trading|交易日$", table.date_column))
        ticks, new_notes = redate(
            ticks, int(offset.total_seconds() * SECOND) if offset else 0, by_trading_day=by_trading_day
        )
        notes += new_notes
    return ticks.drop(LINE), notes


def _finish(read: rows.Rows, label: str, options: ReadOptions) -> Table:
    ticks, skipped = _ticks_of(read)
    table, is_named = read.table, bool(options.name or options.symbol_column)
    doubts = unused_columns.doubts(ticks, table.unused, table.symbol_column, is_named=is_named) if table else []
    ticks, found = (ticks.drop(LINE), []) if read.as_played else _mended(ticks, read)
    names = ticks["symbol"].unique().to_list()
    clock_names = list(filter(is_clock, names))
    clocks = int(ticks["symbol"].is_in(clock_names).sum()) if clock_names else 0
    quotes = int(ticks["price"].is_nan().sum()) - clocks
    held = f"{ticks.height - quotes - clocks:,} ticks" + f" and {quotes:,} quotes" * bool(quotes)
    held += f" of {counted(len(names) - len(clock_names), 'symbol')}" + f", and {clocks:,} clocks" * bool(clocks)
    if options.symbol:
        names = [name for name in names if matches(name, options.symbol) or is_clock(name)]
        ticks = ticks.filter(pl.col("symbol").is_in(names))
        held += f", {ticks.height:,} selected"
    if read.as_played:
        ticks = ticks.with_columns(turn=pl.col("ts").cum_max())
    else:
        ticks, notes = in_playing_order(ticks, sort=read.sort, bars=read.understanding.bars)
        found += notes
    summary = "; ".join([f"{label}: {read.how}", held, *found, f"skipped {', '.join(map(str, skipped)) or 'no rows'}"])
    return Table(ticks, label, summary, doubts, frozenset(names), read.day, skipped, read.understanding)


def _ticks_of(read: rows.Rows) -> tuple[pl.DataFrame, list[Skipped]]:
    """The rows to play, and those that were skipped."""
    by_reason = read.frame["skip", LINE].drop_nulls("skip").group_by("skip")
    skipped = by_reason.agg(pl.col(LINE).n_unique().alias("rows"), pl.col(LINE).min()).sort(LINE).rows()
    ticks = read.frame.drop("skip").filter(read.frame["skip"].is_null())
    trades = int(ticks["price"].is_not_nan().sum())
    faults = [(reason, count, line) for reason, count, line in skipped if reason in _REMEDIES]
    total = sum(count for _, count, _ in faults)
    if faults and (total >= trades or total > max(FEW_FAULTS, FAULT_SHARE * trades)):
        reason, count, line = max(faults, key=lambda fault: fault[1])
        fault = f"line {line}: {reason}{read.quote(reason, line)}, in {count:,} rows"
        raise DataError(f"{fault}: {_REMEDIES[reason]} (read as {read.how})")
    if not trades and not (read.day and ticks.height):
        if any(reason == rows.SPREAD for reason, _, _ in skipped):
            raise NoTicksError("it holds only spreads, whose prices are differences: --spreads reads them")
        if reasons := [reason for reason, _, _ in skipped if reason not in _NO_DATA]:
            raise NoTicksError(f"all its trades are skipped: {', '.join(reasons)} (read as {read.how})")
        raise NoTicksError(f"it is an empty answer: no row has a time and a price (read as {read.how})")
    return ticks, [Skipped(*row) for row in skipped]


FIRST_TICKS = 5


def inspect_files(
    files: list[str], reading: InputOptions, features: tuple[str, ...], progress: Progress
) -> Iterator[dict[str, Any]]:
    """Each table by itself. Among several, one that holds no ticks is skipped, as a backtest would skip it."""
    sources = [source for path in expand(files) for source in sources_of(path, reading.max_unpacked_mb)]
    options = ReadOptions(**vars(reading), quotes=True, features=features, is_one_of_many=len(sources) > 1)
    for source in sources:
        try:
            yield _inspected(read_table(source, options), options)
        except NoTicksError as error:
            if not options.is_one_of_many:
                raise
            progress.say(f"skipped {error}")


def _inspected(table: Table, options: ReadOptions) -> dict[str, Any]:
    """What `--json` prints. `layout_options` are the flags that its layout stands for, and times are in `timezone`."""
    symbols = sorted(name for name in table.symbols if not is_clock(name))
    read = table.ticks.filter(pl.col("symbol").is_in(symbols))
    rows, understood = without_placeholders(read), table.understanding
    zone = str(understood.options.get("timezone", options.zone))

    def local(ts: Any) -> str | None:
        return None if ts is None else to_datetime(ts).astimezone(find_zone(zone)).isoformat(" ")

    skipped = [own._asdict() for own in table.skipped]
    if rows.height < read.height:
        skipped.append({"reason": "placeholder price", "rows": read.height - rows.height, "line": None})
    shown = ["ts", "symbol", "price", "volume", *(name for name in QUOTE_FIELDS if name in rows)]
    quotes = int(rows["price"].is_nan().sum())
    return {
        "file": table.label,
        "summary": "; ".join([table.summary, *(f"WARNING: {doubt}" for doubt in table.doubts)]),
        "columns": [
            {"number": number, "name": name, "role": role or None, "first": first}
            for number, (name, role, first) in enumerate(understood.roles, 1)
        ],
        "layout_options": list(_flags(understood.options)),
        "ticks": rows.height - quotes,
        "quotes": quotes,
        "symbols": symbols,
        "timezone": zone,
        "start": local(rows["ts"].min()),
        "end": local(rows["ts"].max()),
        "first_ticks": [
            tick | {"ts": local(tick["ts"])} for tick in rows[shown].head(FIRST_TICKS).fill_nan(None).to_dicts()
        ],
        "skipped": skipped,
    }


def _flags(options: dict[str, object]) -> Iterator[str]:
    for name, given in options.items():
        for value in given if isinstance(given, tuple) else [given]:
            yield f"--{name.replace('_', '-')} {shlex.quote(str(value))}"
