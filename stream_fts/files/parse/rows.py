"""A grid's rows as symbol, time, price and volume, each with the first reason to skip it or null."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from stream_fts.errors import DataError
from stream_fts.files import identify
from stream_fts.files.options import NoTicksError, ReadOptions
from stream_fts.files.parse import file_names, numbers
from stream_fts.files.parse.timestamps import TimeStyle, read_times
from stream_fts.files.split.grid import LINE, MISFIT, Grid, by_runs, unwrap
from stream_fts.files.vendors import SPREAD_MONTHS, recognise
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.ticks import EARLIEST, LATEST, QUOTE_FIELDS, check_symbol, to_datetime

SPREAD, NO_PRICE = "spread", "no price"
WRONG_SHAPE, BAD_SYMBOL = "wrong shape", "bad symbol"
BAD_TIME, BAD_PRICE, BAD_VOLUME = "unreadable time", "unreadable price", "unreadable volume"
_BARE_DATE = r"^(\d{4}|\d{7,8}|\w{1,4}[-/. ]\w{1,4}([-/. ]\d{1,4})?)$"
TOTALS = 3
"""A footer has at most this many rows with a figure under the prices."""


@dataclass(frozen=True)
class Rows:
    """A file's rows, parsed. `how` is the words for how they were read.

    With `sort`, the file's order is not the series'. `bars` have dates and no times.
    `unnamed` rows took their symbol from the file's name.
    """

    frame: pl.DataFrame
    how: str
    sort: bool = False
    bars: bool = False
    unnamed: bool = False
    cells: dict[str, pl.Series] = field(default_factory=dict)

    def quote(self, reason: str, line: int) -> str:
        """The cell that a row was skipped for."""
        if reason not in self.cells:
            return ""
        return f" {(self.cells[reason].filter(self.frame[LINE] == line)[0] or '')[:40]!r}"


def interpret(grid: Grid, names: tuple[str, ...], options: ReadOptions, encoding: str = "") -> Rows:
    return _Reading(grid, names, options).rows(encoding)


def _is_symbol(name: str | None) -> bool:
    try:
        return bool(check_symbol(name or ""))
    except ValueError:
        return False


def _is_missing(cells: pl.Series) -> pl.Series:
    return unwrap(cells.fill_null("")).str.to_lowercase().is_in(numbers.MISSING)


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
        self._words: list[str] = []

    def rows(self, encoding: str) -> Rows:
        grid, known = self._grid, self._format
        (stamps, ts, bars), (cells, price) = self._times(), self._prices()
        timed = ts.is_between(EARLIEST, LATEST).fill_null(False)
        priced = (price.abs() <= MAX_MAGNITUDE).fill_null(False)
        (volume, bad_volume), symbols = self._volumes(), self._symbols(ts, timed)
        reasons = {} if (timed & priced).all() else self._not_data(unwrap(stamps), timed, _is_missing(cells), priced)
        if self._roles.volume is not None and (price == 0).any():
            reasons["no trade"] = (price == 0) & (volume == 0) & ~symbols["spread"]
        reasons |= {WRONG_SHAPE: grid.frame[MISFIT], BAD_TIME: ~timed, BAD_PRICE: ~priced}
        reasons |= {BAD_VOLUME: bad_volume, BAD_SYMBOL: ~symbols["valid"]}
        if not self._options.spreads:
            reasons[SPREAD] = symbols["spread"]
        if self._roles.trial is not None:
            reasons["trial match"] = grid.cells(self._roles.trial).str.to_lowercase().is_in(["1", "true"])
        reasons |= known.skips
        labels = pl.Enum(list(reasons))
        skips = [pl.when(rows).then(pl.lit(reason, labels)) for reason, rows in reasons.items() if rows.any()]
        frame = grid.frame.select(
            LINE,
            symbol=symbols["symbol"],
            ts=ts,
            price=price,
            volume=volume * known.volume_share,
            **self._quotes(),
            skip=pl.coalesce(*skips, pl.lit(None, labels)),
        )
        if self._options.quotes and NO_PRICE in reasons and {"bid", "ask"} <= set(frame.columns):
            faults = [rows for reason, rows in reasons.items() if reason not in (NO_PRICE, BAD_PRICE, "no trade")]
            frame = _keep_quotes(frame, faults)
        kind = ", ".join(filter(None, [known.name, grid.kind, encoding]))
        unnamed = self._roles.symbol is None and not known.symbol
        quoted = {BAD_TIME: stamps, BAD_PRICE: cells}
        return Rows(frame, "; ".join([kind, *self._words]), known.sort, bars, unnamed, quoted)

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
            "footer": at_end & (~priced | (~has_figures & few_totals)),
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

        style = TimeStyle(
            zone=options.timezone or file_names.zone_from(header) or options.zone,
            format=options.time_format or known.time_format,
            date_order=options.date_order or known.date_order,
            day=day,
            clock_column=roles.time is not None or bool(options.date),
            past_midnight=None if roles.symbol is not None else bool(options.date),
        )
        stamps = grid.frame[str(first)]
        ts, how = read_times(stamps, grid.frame[str(second[0])] if second else None, style)
        self._words.append(f"time {grid.named(*second, first)} {how}")
        is_date = not second and not options.time_column and grid.mostly(first, _BARE_DATE)
        return stamps, ts, is_date and not options.time_format and not how.startswith("on ")

    def _prices(self) -> tuple[pl.Series, pl.Series]:
        roles = self._roles
        used = [roles.price] if roles.price is not None else [roles.bid, roles.ask]
        has_quotes = None not in (roles.bid, roles.ask) and not self._options.price_column
        if roles.price is not None and has_quotes and not self._grid.cells(roles.price).str.contains("[1-9]").any():
            used = [roles.bid, roles.ask]  # A quote feed's export has a column of last trades, and none in it.
        cells = [self._grid.cells(i) for i in used if i is not None]
        values = [numbers.parse(column, self._grid.separator, self._options.decimal) for column in cells]
        self._words.append(f"price {'mid of ' * (len(used) > 1)}{self._grid.named(*used)}")
        if len(used) == 1:
            return cells[0], values[0]
        # Rounding makes equal mids equal floats, which a sum of two quotes would not.
        mid = ((values[0] + values[1]) / 2).round_sig_figs(13)
        # A side quoted at zero is a side with no quote.
        quoted = ((values[0] != 0) & (values[1] != 0)).fill_null(True)
        shown = cells[1].zip_with(values[0].is_not_null(), cells[0])
        return shown.set(~quoted, None), mid.set(~quoted, None)

    def _quotes(self) -> dict[str, pl.Series]:
        """The quote on each row, if the table has both sides. What cannot be read is unknown, and no fault."""
        roles, quotes = self._roles, {}
        if roles.bid is None or roles.ask is None:
            return {}
        for name in QUOTE_FIELDS:
            if (column := getattr(roles, name)) is not None:
                with suppress(DataError):
                    values = numbers.parse(self._grid.cells(column), self._grid.separator, self._options.decimal)
                    quotes[name] = values.set(~(values.abs() <= MAX_MAGNITUDE).fill_null(False), None)
        if quotes:
            self._words.append(f"quote {self._grid.named(*(getattr(roles, name) for name in quotes))}")
        return quotes

    def _volumes(self) -> tuple[pl.Series, pl.Series]:
        """The volumes, 0 where unknown, and which cells are unreadable."""
        unknown, no_faults = pl.zeros(self._grid.frame.height, eager=True), pl.Series([False])
        if self._roles.volume is None:
            return unknown, no_faults
        cells = self._grid.cells(self._roles.volume)
        volume = numbers.parse(cells, self._grid.separator, self._options.decimal)
        valid = volume.is_between(0, MAX_MAGNITUDE).fill_null(False)
        if not valid.all() and cells.str.contains(r"\d[KMB]$").any():
            return unknown, no_faults  # Rounded for display, as in 1.2M.
        self._words.append(f"volume {self._grid.named(self._roles.volume)}")
        if valid.all():
            return volume, no_faults
        return volume.zip_with(valid, unknown), ~valid & ~_is_missing(cells)

    def _symbols(self, ts: pl.Series, timed: pl.Series) -> pl.DataFrame:
        """The columns symbol, valid and spread."""
        frame, roles = self._grid.frame, self._roles
        if roles.symbol is None:
            times = ts.filter(timed).sort() if timed.any() else pl.Series([0])
            named = file_names.symbol_from(self._names, to_datetime(times[0]), to_datetime(times[-1]))
            if self._format.symbol_heads_price and roles.price is not None:
                named = self._grid.cells(roles.price)[0] or named
            name = self._options.name or self._format.symbol or named
            product, words = pl.lit(name), repr(name)
        else:
            product, words = pl.col(str(roles.symbol)), self._grid.named(roles.symbol)
        month = pl.lit("") if roles.month is None else pl.col(str(roles.month))
        self._words.append(f"symbol {words}" + ("" if roles.month is None else f" + {self._grid.named(roles.month)}"))

        def read(runs: pl.DataFrame) -> pl.DataFrame:
            product, month = (
                column.str.strip_chars().str.replace(r"""^'(.+)$|^="(.+)"$""", "${1}${2}") for column in runs
            )
            names = product + month.fill_null("")
            valid = names.is_in(list(filter(_is_symbol, names.unique()))).fill_null(False)
            spread = month.str.contains(SPREAD_MONTHS).fill_null(False)
            return pl.DataFrame({"symbol": names.cast(pl.Categorical), "valid": valid, "spread": spread})

        return by_runs(frame.with_columns(product=product, month=month)["product", "month"], read)
