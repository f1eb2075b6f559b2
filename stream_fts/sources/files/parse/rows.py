"""A grid's rows as symbol, time, price and volume, each with the first reason to skip it or null."""

import re
import time
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

import polars as pl

from stream_fts.errors import DataError
from stream_fts.hours import Hours
from stream_fts.limits import MAX_MAGNITUDE, MAX_SYMBOL_LENGTH
from stream_fts.sources.files import identify
from stream_fts.sources.files.layouts import SPREAD_MONTHS, layout_of
from stream_fts.sources.files.options import NoTicksError, ReadOptions
from stream_fts.sources.files.parse import events
from stream_fts.sources.files.parse.calendar_days import WITHOUT_YEAR, find_date, with_years
from stream_fts.sources.files.parse.figures import Figures, is_missing
from stream_fts.sources.files.parse.timestamps import TimeKind, TimeStyle, read_times
from stream_fts.sources.files.parse.zones import zone_of
from stream_fts.sources.files.split.grid import LINE, MISFIT, Grid, by_runs, plain, unwrap
from stream_fts.state.recording import Day
from stream_fts.ticks import is_symbol
from stream_fts.times import EARLIEST, LATEST, SECOND, to_datetime

SPREAD, NO_PRICE, NO_TRADE = "spread", "no price", "no trade"
WRONG_SHAPE, BAD_SYMBOL = "wrong shape", "bad symbol"
BAD_TIME, BAD_PRICE, BAD_VOLUME = "unreadable time", "unreadable price", "unreadable volume"
_BARE_DATE = r"^((\d{4}|\d{7,8})(\.0+)?|\d\.\d+e\+07|\w{1,4}[-/. ]\w{1,4}([-/. ]\d{1,4})?)$"
_YEAR = 366 * 86_400
TOTALS = 3
"""A footer has at most this many rows with a figure under the prices."""


@dataclass(frozen=True)
class Leftovers:
    """What the checks need to know of a table whose layout is not fixed.

    `unused` has the line and the columns that were given no role. `date_column` is the name of the column
    with the date, if the times are of the wall clock.
    """

    unused: pl.DataFrame
    symbol_column: str | None
    date_column: str | None
    has_ranges: bool
    zone: str


@dataclass(frozen=True)
class Understanding:
    """How a table was read. `roles` has each column's name, its role or nothing, and its first cell.

    `options` and `hours` are those that its known layout supplied. With `is_mids`, it has quotes and no trades.
    `bars` have dates and no times, and `unnamed` rows took their symbol from the file's name.
    """

    roles: list[tuple[str, str, str]] = field(default_factory=list)
    options: dict[str, object] = field(default_factory=dict)
    is_mids: bool = False
    hours: Hours | None = None
    bars: bool = False
    unnamed: bool = False


@dataclass(frozen=True)
class Rows:
    """A file's rows, parsed. `how` says how they were read, and `day` which of a daily recording they are.

    With `sort`, the file's order is not the series'. Those `as_played` live are neither checked nor moved.
    """

    frame: pl.DataFrame
    how: str
    sort: bool = False
    cells: dict[str, pl.Series] = field(default_factory=dict)
    table: Leftovers | None = None
    understanding: Understanding = field(default_factory=Understanding)
    as_played: bool = False
    day: Day | None = None

    def quote(self, reason: str, line: int) -> str:
        """The cell that a row was skipped for."""
        if reason not in self.cells:
            return ""
        cell = self.cells[reason].filter(self.frame[LINE] == line).str.strip_chars()[0]
        return f" {(cell or '')[:40]!r}"


def _keep_quotes(frame: pl.DataFrame, faults: list[pl.Series]) -> pl.DataFrame:
    """Take back the rows that lack nothing but a price, and have both sides. Their price is NaN."""
    sound = ~pl.any_horizontal(pl.lit(rows).fill_null(False) for rows in faults)
    is_quote = (pl.col("skip") == NO_PRICE) & sound & pl.col("bid").is_not_null() & pl.col("ask").is_not_null()
    kept = {"price": float("nan"), "volume": 0.0, "skip": None}
    return frame.with_columns(pl.when(is_quote).then(value).otherwise(name).alias(name) for name, value in kept.items())


def _refuse_future_epochs(ts: pl.Series, column: str) -> None:
    middle = ts.to_frame().select(pl.all().median()).item() or 0
    if (time.time() + _YEAR) * SECOND < middle < LATEST:
        raise DataError(
            f"{column} would put it in the year {to_datetime(int(middle)).year}, so it may be an id: "
            "name the time's column with --time-column, or if it is right, say --time-format epoch"
        )


class Reading:
    """Making one settles which column is which, and `rows` parses them."""

    def __init__(self, grid: Grid, names: tuple[str, ...], options: ReadOptions) -> None:
        self._layout = layout = layout_of(grid)
        if layout.refusal:
            raise NoTicksError(layout.refusal)
        self._grid, self._names, self._given = layout.reshape(grid) if layout.reshape else grid, names, options
        self._options = options = layout.under(options)
        if self._grid.frame.is_empty():
            name = layout.name
            raise NoTicksError(f"it is an empty answer: a header{name and f' of {name}'} and no rows")
        self._roles = identify.find(self._grid, options)
        self._features = identify.find_features(self._grid, self._roles, options.features)
        self._words: list[str] = []
        self._filtered = {events.filter_column(self._grid, text) for text in options.where}
        self._columns = self._described_columns()
        unused = set(identify.unused(self._grid, self._roles)) - set(self._features.values()) - self._filtered
        for column in unused if layout.is_checked else ():
            self._grid.frame.drop_in_place(str(column))  # No check needs it, and parsing can use its memory.

    def rows(self, encoding: str = "") -> Rows:
        grid, layout = self._grid, self._layout
        stamps, ts, bars = self._times()
        timed = ts.is_between(EARLIEST, LATEST).fill_null(False)
        symbols = self._symbols(ts, timed)
        series = pl.DataFrame({"symbol": symbols["symbol"], "ts": ts})
        figures = Figures(grid, self._roles, self._options, self._words)
        (cells, price), (volume, bad_volume) = figures.prices(series), figures.volumes()
        priced = (price.abs() <= MAX_MAGNITUDE).fill_null(False)
        reasons = {} if (timed & priced).all() else self._not_data(unwrap(stamps), timed, is_missing(cells), priced)
        if self._roles.volume is not None and (price == 0).any():
            reasons[NO_TRADE] = (price == 0) & (volume == 0) & ~symbols["spread"]
        reasons |= self._left_out()
        reasons |= {WRONG_SHAPE: grid.frame[MISFIT], BAD_TIME: ~timed, BAD_PRICE: ~priced}
        reasons |= {BAD_VOLUME: bad_volume, BAD_SYMBOL: ~symbols["valid"]}
        if not self._options.spreads:
            reasons[SPREAD] = symbols["spread"]
        if not layout.is_checked:
            for reason, rows in events.no_trades(grid, self._roles, volume, self._filtered).items():
                reasons[reason] = rows | reasons.get(reason, False)
        labels = pl.Enum(list(reasons))
        skips = [pl.when(rows).then(pl.lit(reason, labels)) for reason, rows in reasons.items() if rows.any()]
        frame = grid.frame.select(
            LINE,
            symbol=symbols["symbol"],
            ts=ts,
            price=price,
            volume=volume,
            **figures.quotes(series),
            **figures.features(self._features),
            skip=pl.coalesce(*skips, pl.lit(None, labels)),
        )
        if self._options.quotes and NO_PRICE in reasons and {"bid", "ask"} <= set(frame.columns):
            faults = [rows for reason, rows in reasons.items() if reason not in (NO_PRICE, BAD_PRICE, NO_TRADE)]
            frame = _keep_quotes(frame, faults)
        kind = ", ".join(filter(None, [layout.name, grid.kind, encoding]))
        unnamed = self._roles.symbol is None and not layout.options.name
        supplied = {name: value for name, value in vars(self._options).items() if value != getattr(self._given, name)}
        hours = layout.hours and replace(layout.hours, zone=self._zone)
        understanding = Understanding(self._columns, supplied, figures.is_mids, hours, bars, unnamed)
        how, quoted = "; ".join([kind, *self._words, self._symbol_note]), {BAD_TIME: stamps, BAD_PRICE: cells}
        return Rows(frame, how, layout.sort, quoted, self._leftovers(), understanding)

    def _left_out(self) -> dict[str, pl.Series]:
        """The rows that each `--where` leaves out.

        One of the wrong shape may have any cell there, and stays a fault.
        """
        return {
            f"left out by --where {text}" if text in self._given.where else self._layout.left_out: (
                events.left_out_by(self._grid, text) & ~self._grid.frame[MISFIT]
            )
            for text in self._options.where
        }

    def _described_columns(self) -> list[tuple[str, str, str]]:
        roles = dict.fromkeys(self._filtered, "which rows to keep") | dict.fromkeys(self._features.values(), "feature")
        roles |= {column: role.replace("_", " ") for role, column in vars(self._roles).items()}
        firsts = (self._grid.padded(column)[0] or "" for column in range(len(self._grid.names)))
        return [
            (name, roles.get(column, ""), first.strip()[:40])
            for column, (name, first) in enumerate(zip(self._grid.names, firsts, strict=True))
        ]

    def _leftovers(self) -> Leftovers | None:
        grid, roles = self._grid, self._roles
        if self._layout.is_checked:
            return None
        # A column without a name is a row's number.
        names = {
            grid.names[i]: str(i)
            for i in identify.unused(grid, roles)
            if plain(grid.names[i]) not in ("", "index", "unnamed0", LINE) and i not in self._filtered
        }
        unused = grid.frame.select(LINE, *(pl.col(column).alias(name) for name, column in names.items()))
        symbol = None if roles.symbol is None else grid.names[roles.symbol]
        dated = roles.time if roles.date is None and self._is_wall_time else roles.date
        date = None if dated is None or roles.time is None else grid.names[dated]
        has_ranges = bool({"high", "max", "最高", "最高價"} & set(map(plain, grid.names)))
        return Leftovers(unused, symbol, date, has_ranges, self._zone)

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
        grid, options, roles = self._grid, self._options, self._roles
        first, *second = [i for i in dict.fromkeys((roles.time, roles.date)) if i is not None]
        header = " ".join(grid.names[i] for i in (first, *second))

        def day() -> date:
            if options.date:
                return date.fromisoformat(options.date)
            return day_from(grid.title, "" if self._layout.is_dated_by_title else self._names[0])

        self._zone = options.timezone or zone_from(header) or options.zone
        style = TimeStyle(
            zone=self._zone,
            zone_was_given=bool(options.timezone),
            format=options.time_format,
            date_order=options.date_order,
            day=day,
            clock_column=roles.time is not None or bool(options.date),
            past_midnight=None if roles.symbol is not None else bool(options.date),
        )
        stamps, dates = grid.frame[str(first)], grid.frame[str(second[0])] if second else None
        symbols = None if roles.symbol is None else grid.padded(roles.symbol)
        if dates is not None and grid.mostly(second[0], WITHOUT_YEAR):
            dates = with_years(unwrap(dates), symbols, options.year, options.date_order)
        elif not options.time_format and grid.mostly(first, WITHOUT_YEAR):
            stamps = with_years(unwrap(stamps), symbols, options.year, options.date_order)
        ts, kind, how = read_times(stamps, dates, style)
        self._is_wall_time = kind is TimeKind.WALL
        for column, unit in ((roles.milliseconds, 1000), (roles.microseconds, 1)):
            if column is not None and (ts % SECOND == 0).all():
                part = grid.cells(column).cast(pl.Float64, strict=False) * unit
                ts += part.zip_with(part.is_between(0, SECOND - 1), part.clear(len(part))).fill_null(0).cast(pl.Int64)
                how += f" with {grid.named(column)}"
        if kind is TimeKind.EPOCH:
            _refuse_future_epochs(ts, grid.named(first))
        self._words.append(f"time {grid.named(*second, first)} {how}")
        is_date = not second and not options.time_column and grid.mostly(first, _BARE_DATE)
        return stamps, ts, is_date and not options.time_format and kind is not TimeKind.TIME_OF_DAY

    def _symbols(self, ts: pl.Series, timed: pl.Series) -> pl.DataFrame:
        """The columns symbol, valid and spread."""
        frame, roles = self._grid.frame, self._roles
        if roles.symbol is None:
            times = ts.filter(timed).sort() if timed.any() else pl.Series([0])
            named = symbol_from(self._names, to_datetime(times[0]), to_datetime(times[-1]))
            if self._layout.symbol_heads_price and roles.price is not None:
                named = self._grid.cells(roles.price)[0] or named
            if self._layout.symbol_in_name and (found := re.search(self._layout.symbol_in_name, self._names[0])):
                named = found[0]
            name = self._options.name or named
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


_PERIOD = re.compile(r"(?:^|[-_ ])((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])$|^((?:19|20)\d\d)$")
_SAYS_NOTHING = re.compile(r"(?i)data|ticks?|trades?|quotes?|prices?|export|history|download|\d\d?|")
_ZONE = re.compile(r"(?i:(?:utc|gmt)\s*(?:([-+])\s*(\d\d?)(?::?(\d\d))?)?)|[(\[]([A-Z]{1,3}T)[)\]]")


def symbol_from(names: tuple[str, ...], first: datetime, last: datetime) -> str:
    """The first of a file's own, its archive's and its folders' names that says more than a date.

    A month or a year goes too if the ticks lie in it. Otherwise it is a contract's month, or a stock's code.
    """
    for name in names:
        day, name = find_date(name)
        name = re.sub(r" ?\(\d+\)$", "", name).strip("-_. ")
        if not day and (period := _PERIOD.search(name)):
            start = datetime(int(period[1] or period[3]), int(period[2] or 1), 1, tzinfo=first.tzinfo)
            if start - timedelta(7 if period[3] else 1) <= first and last <= start + timedelta(
                372 if period[3] else 32
            ):
                name = name[: period.start()]
        if not _SAYS_NOTHING.fullmatch(name) and name.isprintable():
            return name[:MAX_SYMBOL_LENGTH]
    return "series"


def day_from(title: str, name: str) -> date:
    """The date of clock times that have none."""
    days = list(dict.fromkeys(filter(None, (find_date(title)[0], find_date(name)[0]))))
    if not days:
        raise DataError("its times have no date, and neither has its name: give one with --date YYYY-MM-DD")
    if len(days) > 1:
        raise DataError(f"its title says {days[0]} and its name {days[1]}: give the date with --date YYYY-MM-DD")
    return days[0]


def zone_from(header: str) -> str | None:
    """The zone that a column's name states."""
    if not (match := _ZONE.search(header)):
        return None
    sign, hours, minutes, abbreviation = match.groups()
    if abbreviation in (None, "GMT"):
        return f"UTC{sign}{hours}:{minutes or '00'}" if hours else "UTC"
    return zone_of(abbreviation)
