"""A grid's rows as symbol, time, price and volume, each with the first reason to skip it or null."""

import re
from dataclasses import dataclass
from datetime import date

import polars as pl

from stream_fts.feeds import columns, numbers
from stream_fts.feeds.dates import find_date
from stream_fts.feeds.formats import recognise
from stream_fts.feeds.grid import LINE, OVERFLOW, Grid, by_runs, unwrap
from stream_fts.feeds.options import NoTicksError, ReadOptions
from stream_fts.feeds.times import TimeStyle, read_times
from stream_fts.limits import MAX_MAGNITUDE, MAX_SYMBOL_LENGTH
from stream_fts.ticks import EARLIEST, LATEST, check_symbol

SPREAD = "spread"
WRONG_SHAPE, BAD_TIME, BAD_PRICE, BAD_VOLUME, BAD_SYMBOL = (
    *("wrong shape", "unreadable time", "unreadable price", "unreadable volume", "bad symbol"),
)


@dataclass(frozen=True)
class Rows:
    """`how` is the words for how they were read. With `sort`, the file's order is not the series'."""

    frame: pl.DataFrame
    how: str
    sort: bool = False


def interpret(grid: Grid, stem: str, options: ReadOptions, encoding: str = "") -> Rows:
    return _Reading(grid, stem, options).rows(encoding)


def _is_symbol(name: str | None) -> bool:
    try:
        return bool(check_symbol(name or ""))
    except ValueError:
        return False


def _is_missing(cells: pl.Series) -> pl.Series:
    return unwrap(cells.fill_null("")).str.to_lowercase().is_in(numbers.MISSING)


class _Reading:
    def __init__(self, grid: Grid, stem: str, options: ReadOptions) -> None:
        self._format = recognise(grid)
        self._grid, self._stem, self._options = self._format.grid, stem, options
        if self._grid.frame.is_empty():
            name = self._format.name
            raise NoTicksError(f"it is an empty answer: a header{name and f' of {name}'} and no rows")
        self._roles = columns.find(self._grid, options)
        self._words: list[str] = []

    def rows(self, encoding: str) -> Rows:
        grid, known = self._grid, self._format
        (stamps, ts), (cells, price) = self._times(), self._prices()
        (volume, bad_volume), symbols = self._volumes(), self._symbols()
        timed = ts.is_between(EARLIEST, LATEST).fill_null(False)
        priced = (price.abs() <= MAX_MAGNITUDE).fill_null(False)
        reasons = {} if (timed & priced).all() else self._not_data(unwrap(stamps), timed, _is_missing(cells), priced)
        reasons |= {WRONG_SHAPE: grid.frame[OVERFLOW], BAD_TIME: ~timed, BAD_PRICE: ~priced}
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
            skip=pl.coalesce(*skips, pl.lit(None, labels)),
        )
        kind = ", ".join(filter(None, [known.name, grid.kind, encoding]))
        return Rows(frame, "; ".join([kind, *self._words]), known.sort)

    def _not_data(
        self, stamps: pl.Series, timed: pl.Series, missing: pl.Series, priced: pl.Series
    ) -> dict[str, pl.Series]:
        """Rows that were never meant as ticks, and so are no fault."""
        lines, fits = self._grid.frame[LINE], ~self._grid.frame[OVERFLOW]
        has_figures = stamps.str.contains(r"^\W*\d").fill_null(False)
        last_timed = lines.filter(timed).max() or len(lines) + lines[0]
        return {
            "empty": (stamps.fill_null("") == "") & missing & fits,
            "footer": (lines > last_timed) & ~(priced & has_figures),
            "heading": ~timed & ~priced & ~has_figures & fits,
            "no price": timed & missing & fits,
        }

    def _named(self, *indices: int | None) -> str:
        grid = self._grid
        return " + ".join(
            repr(grid.names[i]) if grid.has_header else f"column {i + 1}" for i in indices if i is not None
        )

    def _times(self) -> tuple[pl.Series, pl.Series]:
        grid, known, options, roles = self._grid, self._format, self._options, self._roles
        first, *second = [i for i in dict.fromkeys((roles.time, roles.date)) if i is not None]
        says_utc = re.search(r"(?i)(utc|gmt)(?![-+])", grid.names[first]) and not options.timezone
        day = None
        if options.date:
            day = date.fromisoformat(options.date)
        elif roles.time is not None:
            day = find_date(grid.title)[0] or find_date(self._stem)[0]
        style = TimeStyle(
            zone="UTC" if says_utc else options.zone,
            format=options.time_format or known.time_format,
            date_order=options.date_order or known.date_order,
            day=day,
            wall_epochs=known.wall_epochs,
        )
        stamps = grid.frame[str(first)]
        ts, how = read_times(stamps, grid.frame[str(second[0])] if second else None, style)
        self._words.append(f"time {self._named(*second, first)} {how}")
        return stamps, ts

    def _prices(self) -> tuple[pl.Series, pl.Series]:
        roles = self._roles
        used = [roles.price] if roles.price is not None else [roles.bid, roles.ask]
        cells = [self._grid.cells(i) for i in used if i is not None]
        values = [numbers.parse(column, self._grid.separator, self._options.decimal) for column in cells]
        self._words.append(f"price {'mid of ' * (len(used) > 1)}{self._named(*used)}")
        if len(used) == 1:
            return cells[0], values[0]
        # Rounding makes equal mids equal floats, which a sum of two quotes would not.
        mid = ((values[0] + values[1]) / 2).round_sig_figs(13)
        # A side quoted at zero is a side with no quote.
        quoted = ((values[0] != 0) & (values[1] != 0)).fill_null(True)
        shown = cells[1].zip_with(values[0].is_not_null(), cells[0])
        return shown.set(~quoted, None), mid.set(~quoted, None)

    def _volumes(self) -> tuple[pl.Expr, pl.Series]:
        no_faults = pl.Series([False])
        if self._roles.volume is None:
            return pl.lit(0.0), no_faults
        cells = self._grid.cells(self._roles.volume)
        volume = numbers.parse(cells, self._grid.separator, self._options.decimal)
        valid = volume.is_between(0, MAX_MAGNITUDE).fill_null(False)
        if valid.all():
            return pl.lit(volume), no_faults
        if cells.str.contains(r"\d[KMB]$").any():
            return pl.lit(0.0), no_faults  # Rounded for display, as in 1.2M.
        return pl.when(valid).then(volume).otherwise(0.0), ~valid & ~_is_missing(cells)

    def _symbols(self) -> pl.DataFrame:
        """The columns symbol, valid and spread."""
        frame, roles = self._grid.frame, self._roles
        if roles.symbol is None:
            # Without its date, each day's file names the same series.
            stem = find_date(self._stem)[1].strip("-_. ")[:MAX_SYMBOL_LENGTH]
            name = self._options.name or self._format.symbol or (stem if _is_symbol(stem) else "series")
            product, words = pl.lit(name), repr(name)
        else:
            product, words = pl.col(str(roles.symbol)), self._named(roles.symbol)
        month = pl.lit("") if roles.month is None else pl.col(str(roles.month))
        self._words.append(f"symbol {words}" + ("" if roles.month is None else f" + {self._named(roles.month)}"))

        def read(runs: pl.DataFrame) -> pl.DataFrame:
            product, month = (
                column.str.strip_chars().str.replace(r"""^'(.+)$|^="(.+)"$""", "${1}${2}") for column in runs
            )
            names = product + month.fill_null("")
            valid = names.is_in(list(filter(_is_symbol, names.unique()))).fill_null(False)
            spread = month.str.contains("/", literal=True)
            return pl.DataFrame({"symbol": names.cast(pl.Categorical), "valid": valid, "spread": spread})

        return by_runs(frame.with_columns(product=product, month=month)["product", "month"], read)
