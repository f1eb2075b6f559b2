"""A grid's rows as symbol, time, price and volume, each with the first reason to skip it or null."""

import time
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from stream_fts.errors import DataError
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.sources.files import identify
from stream_fts.sources.files.options import NoTicksError, ReadOptions
from stream_fts.sources.files.parse import events, file_names
from stream_fts.sources.files.parse.figures import Figures, is_missing
from stream_fts.sources.files.parse.timestamps import TimeStyle, read_times
from stream_fts.sources.files.split.grid import LINE, MISFIT, Grid, by_runs, plain, unwrap
from stream_fts.sources.files.vendors import SPREAD_MONTHS, recognise
from stream_fts.state.recording import Day
from stream_fts.ticks import EARLIEST, LATEST, SECOND, is_symbol, to_datetime

SPREAD, NO_PRICE, NO_TRADE = "spread", "no price", "no trade"
WRONG_SHAPE, BAD_SYMBOL = "wrong shape", "bad symbol"
BAD_TIME, BAD_PRICE, BAD_VOLUME = "unreadable time", "unreadable price", "unreadable volume"
_BARE_DATE = r"^(\d{4}|\d{7,8}|\w{1,4}[-/. ]\w{1,4}([-/. ]\d{1,4})?)$"
_YEAR = 366 * 86_400
TOTALS = 3
"""A footer has at most this many rows with a figure under the prices."""


@dataclass(frozen=True)
class Leftovers:
    """What the checks need to know of a table whose layout is not fixed.

    `unused` has the line and the columns that were given no role. `date_column` is set if the date stands apart.
    """

    unused: pl.DataFrame
    symbol_column: str | None
    date_column: str | None
    has_ranges: bool
    zone: str


@dataclass(frozen=True)
class Rows:
    """A file's rows, parsed. `how` says how they were read.

    With `sort`, the file's order is not the series'. `bars` have dates and no times.
    `unnamed` rows took their symbol from the file's name. Those `as_played` live are neither checked nor moved.
    """

    frame: pl.DataFrame
    how: str
    sort: bool = False
    bars: bool = False
    unnamed: bool = False
    cells: dict[str, pl.Series] = field(default_factory=dict)
    table: Leftovers | None = None
    as_played: bool = False
    day: Day | None = None
    """If they are one day's file of a recording."""

    def quote(self, reason: str, line: int) -> str:
        """The cell that a row was skipped for."""
        if reason not in self.cells:
            return ""
        cell = self.cells[reason].filter(self.frame[LINE] == line).str.strip_chars()[0]
        return f" {(cell or '')[:40]!r}"


def interpret(grid: Grid, names: tuple[str, ...], options: ReadOptions, encoding: str = "") -> Rows:
    return _Reading(grid, names, options).rows(encoding)


def _keep_quotes(frame: pl.DataFrame, faults: list[pl.Series]) -> pl.DataFrame:
    """Take back the rows that lack nothing but a price, and have both sides. Their price is NaN."""
    sound = ~pl.any_horizontal(pl.lit(rows).fill_null(False) for rows in faults)
    is_quote = (pl.col("skip") == NO_PRICE) & sound & pl.col("bid").is_not_null() & pl.col("ask").is_not_null()
    kept = {"price": float("nan"), "volume": 0.0, "skip": None}
    return frame.with_columns(pl.when(is_quote).then(value).otherwise(name).alias(name) for name, value in kept.items())


class _Reading:
    def __init__(self, grid: Grid, names: tuple[str, ...], options: ReadOptions) -> None:
        self._format = recognise(grid)
        self._grid, self._names, self._options = self._format.grid, names, options
        if self._grid.frame.is_empty():
            name = self._format.name
            raise NoTicksError(f"it is an empty answer: a header{name and f' of {name}'} and no rows")
        self._roles = identify.find(self._grid, options)
        self._features = identify.feature_columns(self._grid, self._roles, options.features)
        self._words: list[str] = []
        unused = set(identify.unused(self._grid, self._roles)) - set(self._features.values())
        for column in unused if self._format.is_checked else ():
            self._grid.frame.drop_in_place(str(column))  # No check needs it, and parsing can use its memory.

    def rows(self, encoding: str) -> Rows:
        grid, known = self._grid, self._format
        stamps, ts, bars = self._times()
        timed = ts.is_between(EARLIEST, LATEST).fill_null(False)
        symbols = self._symbols(ts, timed)
        series = pl.DataFrame({"symbol": symbols["symbol"], "ts": ts})
        figures = Figures(known, self._roles, self._options, self._words)
        (cells, price), (volume, bad_volume) = figures.prices(series), figures.volumes()
        priced = (price.abs() <= MAX_MAGNITUDE).fill_null(False)
        reasons = {} if (timed & priced).all() else self._not_data(unwrap(stamps), timed, is_missing(cells), priced)
        if self._roles.volume is not None and (price == 0).any():
            reasons[NO_TRADE] = (price == 0) & (volume == 0) & ~symbols["spread"]
        reasons |= {WRONG_SHAPE: grid.frame[MISFIT], BAD_TIME: ~timed, BAD_PRICE: ~priced}
        reasons |= {BAD_VOLUME: bad_volume, BAD_SYMBOL: ~symbols["valid"]}
        if not self._options.spreads:
            reasons[SPREAD] = symbols["spread"]
        reasons |= known.skips if known.is_checked else events.no_trades(grid, self._roles, volume)
        labels = pl.Enum(list(dict.fromkeys([*reasons, NO_TRADE])))
        skips = [pl.when(rows).then(pl.lit(reason, labels)) for reason, rows in reasons.items() if rows.any()]
        frame = grid.frame.select(
            LINE,
            symbol=symbols["symbol"],
            ts=ts,
            price=price,
            volume=volume * known.volume_share,
            **figures.quotes(series),
            **figures.features(self._features),
            skip=pl.coalesce(*skips, pl.lit(None, labels)),
        )
        if self._options.quotes and NO_PRICE in reasons and {"bid", "ask"} <= set(frame.columns):
            faults = [rows for reason, rows in reasons.items() if reason not in (NO_PRICE, BAD_PRICE, NO_TRADE)]
            frame = _keep_quotes(frame, faults)
        kind = ", ".join(filter(None, [known.name, grid.kind, encoding]))
        unnamed = self._roles.symbol is None and not known.symbol
        quoted = {BAD_TIME: stamps, BAD_PRICE: cells}
        return Rows(
            frame,
            "; ".join([kind, *self._words, self._symbol_note]),
            known.sort,
            bars,
            unnamed,
            quoted,
            self._leftovers(),
        )

    def _leftovers(self) -> Leftovers | None:
        grid, roles = self._grid, self._roles
        if self._format.is_checked:
            return None
        # A column without a name is a row's number.
        names = {
            grid.names[i]: str(i)
            for i in identify.unused(grid, roles)
            if plain(grid.names[i]) not in ("", "index", "unnamed0", LINE)
        }
        unused = grid.frame.select(LINE, *(pl.col(column).alias(name) for name, column in names.items()))
        symbol, date = (None if column is None else grid.names[column] for column in (roles.symbol, roles.date))
        has_ranges = bool({"high", "max", "最高", "最高價"} & set(map(plain, grid.names)))
        return Leftovers(unused, symbol, date if roles.time is not None else None, has_ranges, self._zone)

    def _not_data(
        self, stamps: pl.Series, timed: pl.Series, missing: pl.Series, priced: pl.Series
    ) -> dict[str, pl.Series]:
        """Rows that were never meant as ticks, and so are no fault."""
        lines, fits = self._grid.frame[LINE], ~self._grid.frame[MISFIT]
        has_figures = stamps.str.contains(r"^\W*\d").fill_null(False)
        at_end = lines > (lines.filter(timed).max() or len(lines) + lines[0])
        few_totals = (at_end & priced).sum() <= TOTALS
        return {
            "empty": (stamps.fill_null("") == "") & missing & fits,
            "footer": at_end & (~priced | (~has_figures & few_totals)) & (fits | (self._grid.separator is not None)),
            "heading": ~timed & ~priced & ~has_figures & fits,
            NO_PRICE: timed & missing & fits,
        }

    def _times(self) -> tuple[pl.Series, pl.Series, bool]:
        """The cells, the times, and whether they are bare dates."""
        grid, known, options, roles = self._grid, self._format, self._options, self._roles
        first, *second = [i for i in dict.fromkeys((roles.time, roles.date)) if i is not None]
        header = " ".join(grid.names[i] for i in (first, *second))

        def day() -> date:
            if options.date:
                return date.fromisoformat(options.date)
            return file_names.day_from(grid.title, "" if known.name else self._names[0])

        self._zone = options.timezone or file_names.zone_from(header) or options.zone
        style = TimeStyle(
            zone=self._zone,
            zone_was_given=bool(options.timezone),
            format=options.time_format or known.time_format,
            date_order=options.date_order or known.date_order,
            day=day,
            clock_column=roles.time is not None or bool(options.date),
            past_midnight=None if roles.symbol is not None else bool(options.date),
        )
        stamps = grid.frame[str(first)]
        ts, how = read_times(stamps, grid.frame[str(second[0])] if second else None, style)
        for column, unit in ((roles.milliseconds, 1000), (roles.microseconds, 1)):
            if column is not None and (ts % SECOND == 0).all():
                part = grid.cells(column).cast(pl.Float64, strict=False) * unit
                ts += part.zip_with(part.is_between(0, SECOND - 1), part.clear(len(part))).fill_null(0).cast(pl.Int64)
                how += f" with {grid.named(column)}"
        if (
            how == "as epochs"
            and (time.time() + _YEAR) * SECOND
            < (middle := ts.to_frame().select(pl.all().median()).item() or 0)
            < LATEST
        ):
            raise DataError(
                f"{grid.named(first)} would put it in the year {to_datetime(int(middle)).year}, so it may be an id: "
                "name the time's column with --time-column, or if it is right, say --time-format epoch"
            )
        self._words.append(f"time {grid.named(*second, first)} {how}")
        is_date = not second and not options.time_column and grid.mostly(first, _BARE_DATE)
        return stamps, ts, is_date and not options.time_format and not how.startswith("on ")

    def _symbols(self, ts: pl.Series, timed: pl.Series) -> pl.DataFrame:
        """The columns symbol, valid and spread."""
        frame, roles = self._grid.frame, self._roles
        if roles.symbol is None:
            times = ts.filter(timed).sort() if timed.any() else pl.Series([0])
            named = file_names.symbol_from(self._names, to_datetime(times[0]), to_datetime(times[-1]))
            if self._format.symbol_heads_price and roles.price is not None:
                named = self._grid.cells(roles.price)[0] or named
            name = self._options.name or self._format.symbol or named
            product, described = pl.lit(name), repr(name)
        else:
            product, described = pl.col(str(roles.symbol)), self._grid.named(roles.symbol)
        month = pl.lit("") if roles.month is None else pl.col(str(roles.month))
        self._symbol_note = f"symbol {described}" + (
            "" if roles.month is None else f" + {self._grid.named(roles.month)}"
        )

        def read(runs: pl.DataFrame) -> pl.DataFrame:
            product, month = (
                column.str.strip_chars().str.replace(r"""^'(.+)$|^="(.+)"$""", "${1}${2}") for column in runs
            )
            names = product + month.fill_null("")
            valid = names.is_in(list(filter(is_symbol, names.unique()))).fill_null(False)
            spread = month.str.contains(SPREAD_MONTHS).fill_null(False)
            return pl.DataFrame({"symbol": names.cast(pl.Categorical), "valid": valid, "spread": spread})

        return by_runs(frame.with_columns(product=product, month=month)["product", "month"], read)
