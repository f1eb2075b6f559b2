"""A grid's prices, quotes and volumes. One way of writing numbers holds for a column, and a doubt is asked about."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from stream_fts.errors import DataError
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.sources.files.identify import Columns
from stream_fts.sources.files.options import FEATURE_PREFIX, ReadOptions
from stream_fts.sources.files.split.grid import Grid, plain, unwrap
from stream_fts.ticks import PLACEHOLDER_PRICES, QUOTE_FIELDS, ZERO_IS_FAR

MISSING = ["", ".", "-", "--", "---", "null", "none", "nan", "n/a", "na", "#n/a"]
SIGNED_SHARE = 0.1
"""A volume of -1 may stand for none. Where more of them are negative, or others are, the sign is the trade's side."""
USUAL_QUOTES = 21
"""The usual width is the median of so many earlier quotes."""
STUB_RATIO, STUB_WIDTHS = 12, 3
"""A stub is this many times as wide as its nearer side is far from zero, and this many times as wide as usual."""


def _grouped(mark: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _decimal_mark(cells: pl.Series, separator: str | None) -> str:
    """The mark that some cell proves, by using it where no thousands separator could stand."""
    proofs = {}
    for mark, other in (".,", ",."):
        fraction = cells.str.contains(rf"^[-+]?[\d\{other}]*\{mark}\d+$") & ~cells.str.contains(_grouped(mark) + "$")
        proofs[mark] = int((fraction | cells.str.contains(rf"^[-+]?\d{{1,3}}(\{other}\d{{3}}){{2,}}$")).sum())
    if any(proofs.values()):
        return max(proofs, key=proofs.__getitem__)
    # A comma-separated file is from a locale with a decimal point. Elsewhere 1,234 and 1.234 are open.
    doubtful = cells.filter(cells.str.contains(_grouped(",") + "$"))
    if separator == ";":
        doubtful = doubtful.append(cells.filter(cells.str.contains(_grouped(".") + "$")))
    if len(doubtful) and separator != ",":
        raise DataError(f"{doubtful[0]!r} may hold a decimal mark or a thousands mark: say --decimal . or --decimal ,")
    return "."


def parse_numbers(cells: pl.Series, separator: str | None, decimal: str | None) -> pl.Series:
    """Floats, with null for each cell that is not a number."""
    if decimal == "." or (decimal is None and separator != ";"):
        for strip in (False, True):
            numbers = (cells.str.strip_chars() if strip else cells).cast(pl.Float64, strict=False)
            if numbers.null_count() == cells.null_count():
                return numbers
    cells = unwrap(cells).str.replace_all(r"(\d)[\s'’](\d{3})", "${1}${2}")
    cells = cells.str.replace_all(r"(\d)[\s'’](\d{3})", "${1}${2}")  # Matches do not overlap, so once more.
    cells = cells.str.replace_all(r"(NT|US)?[$€£¥]\s*|\s*[€元]$", "").str.replace(r"^[−–]", "-")
    cells = cells.str.replace(r"^\((.*)\)$", "-${1}")
    mark = decimal or _decimal_mark(cells, separator)
    thousands = "," if mark == "." else "."
    valid = ~cells.str.contains(thousands, literal=True) | cells.str.contains(rf"{_grouped(thousands)}(\{mark}\d*)?$")
    bare = cells.str.replace_all(thousands, "", literal=True).str.replace(",", ".", literal=True)
    return pl.select(pl.when(valid).then(bare.cast(pl.Float64, strict=False))).to_series()


def is_among(cells: pl.Series, values: Sequence[str]) -> pl.Series:
    """Which cells equal one of the values: in any case, and a number in any spelling, so that 08 and 8.0 are both 8."""
    texts, wanted = unwrap(cells.fill_null("").str.strip_chars()), pl.Series(values, dtype=pl.String)
    as_numbers = texts.cast(pl.Float64, strict=False).is_in(
        wanted.cast(pl.Float64, strict=False).drop_nulls().to_list()
    )
    return texts.str.to_lowercase().is_in(wanted.str.to_lowercase().to_list()) | as_numbers.fill_null(False)


def is_missing(cells: pl.Series) -> pl.Series:
    return unwrap(cells.fill_null("")).str.to_lowercase().is_in(MISSING)


def _times(scale: float | None) -> str:
    return f" times {scale:g}" if scale else ""


def _with_unchanged_sides(sides: list[pl.Series], series: pl.DataFrame) -> list[pl.Series]:
    """In an update of one side, an empty other side is as it last was. `series` has each row's symbol and time."""
    empty = [side.fill_null("") == "" for side in sides]
    if not (one_sided := empty[0] ^ empty[1]).any():
        return sides
    latest = pl.col("side").forward_fill().over("symbol", order_by="ts")
    known = (
        series.with_columns(side=side.set(gaps, None)).select(latest) for side, gaps in zip(sides, empty, strict=True)
    )
    return [side_known.to_series().zip_with(one_sided, side) for side_known, side in zip(known, sides, strict=True)]


class Figures:
    """Reads the columns of numbers, and adds to `notes` which it took."""

    def __init__(self, grid: Grid, roles: Columns, options: ReadOptions, notes: list[str]) -> None:
        self._grid, self._roles, self._options, self._notes = grid, roles, options, notes
        self.is_mids, self._is_stub = False, pl.Series([False])

    def prices(self, series: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        roles = self._roles
        used = [roles.price] if roles.price is not None else [roles.bid, roles.ask]
        has_quotes = None not in (roles.bid, roles.ask) and not self._options.price_column
        if roles.price is not None and has_quotes and not self._grid.cells(roles.price).str.contains("[1-9]").any():
            used = [roles.bid, roles.ask]  # A quote feed's export has a column of last trades, and none in it.
        cells = [self._without_placeholders(self._grid.padded(i)) for i in used if i is not None]
        is_named_mid = not self._options.price_column and plain(self._grid.names[used[0] or 0]) in ("mid", "midprice")
        self.is_mids = len(used) > 1 or is_named_mid
        if len(used) > 1:
            cells = _with_unchanged_sides([side.str.strip_chars() for side in cells], series)
        values = [self._price_in(column) for column in cells]
        self._notes.append(
            f"price {'mid of ' * (len(used) > 1)}{self._grid.named(*used)}{_times(self._options.price_scale)}"
        )
        if len(used) == 1:
            return cells[0], values[0]
        # Rounding makes equal mids equal floats, which a sum of two quotes would not.
        mid = ((values[0] + values[1]) / 2).round_sig_figs(13)
        is_stub = self._is_stub = is_stub_quote(values[0], values[1], series)
        shown = cells[1].zip_with(values[0].is_not_null(), cells[0])
        return shown.set(is_stub, None), mid.set(is_stub, None)

    def _price_in(self, cells: pl.Series) -> pl.Series:
        values, scale = parse_numbers(cells, self._grid.separator, self._options.decimal), self._options.price_scale
        # Rounding gives the float that the scaled price would have been read as.
        return (values * scale).round_sig_figs(14) if scale else values

    def _without_placeholders(self, cells: pl.Series) -> pl.Series:
        placeholders = self._options.placeholder
        return cells.set(is_among(cells, placeholders), "-") if placeholders else cells

    def quotes(self, series: pl.DataFrame) -> dict[str, pl.Series]:
        """The quote on each row, if the table has both sides or a feature needs it. What cannot be read is unknown."""
        roles, quotes = self._roles, {}
        columns = {name: column for name in QUOTE_FIELDS if (column := getattr(roles, name)) is not None}
        sides = {
            name: self._without_placeholders(self._grid.cells(columns[name]))
            for name in ("bid", "ask")
            if name in columns
        }
        if len(sides) == 2:
            sides = dict(zip(sides, _with_unchanged_sides(list(sides.values()), series), strict=True))
        for name, column in columns.items():
            if len(sides) == 2 or name in self._options.features:
                with suppress(DataError):
                    values = (
                        self._price_in(sides[name])
                        if name in sides
                        else parse_numbers(self._grid.padded(column), self._grid.separator, self._options.decimal)
                    )
                    quotes[name] = values.set(~(values.abs() <= MAX_MAGNITUDE).fill_null(False) | self._is_stub, None)
        if quotes:
            self._notes.append(f"quote {self._grid.named(*(getattr(roles, name) for name in quotes))}")
        return quotes

    def features(self, columns: dict[str, int]) -> dict[str, pl.Series]:
        """What is no finite number is unknown, and no fault. A column that has text and no number is refused."""
        features = {}
        for name, column in columns.items():
            cells = self._grid.cells(column).str.replace("(?i)^true$", "1").str.replace("(?i)^false$", "0")
            values = parse_numbers(cells, self._grid.separator, self._options.decimal)
            if not values.count() and len(text := cells.filter(~is_missing(cells))):
                raise DataError(f"the feature {name!r} is not numeric: it holds {text[0][:40]!r}")
            features[FEATURE_PREFIX + name] = values.set(~values.is_finite().fill_null(False), None)
        if columns:
            self._notes.append(f"{'features' if len(columns) > 1 else 'feature'} {self._grid.named(*columns.values())}")
        return features

    def volumes(self) -> tuple[pl.Series, pl.Series]:
        """The volumes, 0 where unknown, and which cells are unreadable."""
        unknown, no_faults = pl.zeros(self._grid.frame.height, eager=True), pl.Series([False])
        if self._roles.volume is None:
            return unknown, no_faults
        cells = self._grid.padded(self._roles.volume)
        volume = parse_numbers(cells, self._grid.separator, self._options.decimal)
        negatives = volume.filter(volume < 0)
        if is_signed := len(negatives) > 1 and (len(negatives) > SIGNED_SHARE * len(volume) or (negatives != -1).any()):
            volume = volume.abs()
        valid = volume.is_between(0, MAX_MAGNITUDE).fill_null(False)
        if not valid.all() and cells.str.contains(r"\d[KMB]\s*$").any():
            return unknown, no_faults  # Rounded for display, as in 1.2M.
        scale, column = self._options.volume_scale, self._grid.named(self._roles.volume)
        self._notes.append(f"volume {column}{_times(scale)}" + " without its sign" * is_signed)
        volume = volume * scale if scale else volume
        if valid.all():
            return volume, no_faults
        return volume.zip_with(valid, unknown), ~valid & ~is_missing(cells)


def is_stub_quote(bids: pl.Series, asks: pl.Series, series: pl.DataFrame) -> pl.Series:
    """Which quotes are stubs, judged by their symbol's earlier quotes. `series` has each row's symbol and time.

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
