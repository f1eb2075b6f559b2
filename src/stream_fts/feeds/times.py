"""Columns of dates, clock times or epochs, as microseconds since 1970 in UTC. What cannot be read is null."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import polars as pl

from stream_fts.errors import DataError
from stream_fts.feeds.dates import parse_dates
from stream_fts.feeds.grid import unwrap
from stream_fts.ticks import DAY, EPOCH_UNITS, SECOND

_CLOCK = (
    r"(?i)^(?<before>上午|下午)?\s*(?<h>[0-9]{1,2}):(?<m>[0-9]{1,2})(?::(?<s>[0-9]{1,2})(?:[.,:](?<f>[0-9]+))?)?"
    r"\s*(?<after>[ap]m)?\s*(?<utc>z|utc|gmt)?(?:(?<sign>[-+])(?<zh>[0-9]{1,2}):?(?<zm>[0-9]{2})?)?$"
)
_STAMP = r"^(?<date>.*?)(?:,?[T\s_]+(?<clock>(?:[上下]午\s*)?[0-9]{1,2}:.*|[0-9]{6,12}Z?))?$"
_COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d(?:\d{3})?)?)$"
_EPOCH = r"^-?[0-9]{9,19}([.,][0-9]+)?$"
_DIGITS = re.compile("h?hmm(ss[cf]*)?", re.IGNORECASE)
_EXCEL_DAYS_TO_1970 = 25_569


@dataclass(frozen=True)
class TimeStyle:
    """`day` is the date of clock times that have none. `wall_epochs` count local time, not UTC."""

    zone: str
    format: str | None = None
    date_order: str | None = None
    day: date | None = None
    wall_epochs: bool = False


def read_times(stamps: pl.Series, dates: pl.Series | None, style: TimeStyle) -> tuple[pl.Series, str]:
    """The times, and a few words on how they were read. `dates` is a separate date column."""
    local = f"in {style.zone}"
    if style.format and not _DIGITS.fullmatch(style.format):
        return _by_format(unwrap(stamps if dates is None else dates + " " + stamps), style)
    sample = unwrap(stamps.gather_every(len(stamps) // 200 + 1).drop_nulls())

    def mostly(pattern: str) -> bool:
        return sample.str.contains(pattern).sum() * 2 > (sample != "").sum()

    if mostly(r"(?i)^\d([.,]\d{1,7})?e\+?\d+$"):
        raise DataError(
            f"times such as {sample[0]!r} have been rounded by a spreadsheet: use the original file"
        )
    has_day = dates is not None or style.day is not None
    digital = mostly(r"^[0-9]{1,9}$") and not mostly(
        r"^(19|20)\d\d((0[1-9]|1[0-2])[0-3]\d)?$|^1\d\d[01]\d[0-3]\d$"
    )
    if (
        mostly(_CLOCK)
        or style.format
        or (digital and has_day)
        or (dates is not None and mostly(r"^[0-9]{1,9}$"))
    ):
        if not has_day:
            raise DataError(
                "its times have no date, and neither has its name: give one with --date YYYY-MM-DD"
            )
        clock = _by_distinct(stamps, lambda cells: _clock(cells, style))
        if dates is not None:
            return _join(
                _by_distinct(dates, lambda cells: _days(_split(cells)["date"], style)), clock, style
            ), local
        return _join(pl.DataFrame({"days": [style.day]}), clock, style), f"on {style.day} {local}"
    if mostly(_EPOCH) and not mostly(_COMPACT):
        micros = _epochs(unwrap(stamps))
        return (
            (_localize(micros, style.zone), f"as epochs {local}")
            if style.wall_epochs
            else (micros, "as epochs")
        )
    if digital:
        raise DataError(
            f"cannot tell what time {sample[0]!r} is: give --date YYYY-MM-DD for clock times, "
            "or --time-format excel, epoch or a pattern such as %Y%m"
        )
    cells = unwrap(stamps).str.replace(_COMPACT, "${1} ${2}").str.replace(r"^(\d{8} \d{4})$", "${1}00")
    parts = _split(cells)
    clock = _clock(parts["clock"].fill_null("0:00"), style)
    micros = _join(_by_distinct(parts["date"], lambda cells: _days(cells, style)), clock, style)
    return micros.fill_null(_epochs(cells)), local if clock[
        "offset"
    ].is_null().any() else "with their own zone"


def _split(cells: pl.Series) -> pl.DataFrame:
    return cells.str.extract_groups(_STAMP).struct.unnest()


def _by_distinct(cells: pl.Series, read: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """A day of ticks has few distinct dates and clock times, so each is read once."""
    distinct = cells.unique().drop_nulls().alias("cell")
    table = read(unwrap(distinct)).with_columns(distinct)
    return cells.to_frame("cell").join(table, on="cell", how="left", maintain_order="left")


def _days(cells: pl.Series, style: TimeStyle) -> pl.DataFrame:
    days = parse_dates([text[:40] for text in cells.fill_null("")], style.date_order)
    return pl.Series("days", days, pl.Date).to_frame()


def _clock(cells: pl.Series, style: TimeStyle) -> pl.DataFrame:
    """The time of day, and the offset from UTC where one is written."""
    digits = cells.filter(cells.str.contains("^[0-9]{1,12}Z?$")).str.strip_suffix("Z")
    if len(digits):
        width = _digit_width(digits, style)
        padded = pl.when(cells.str.contains("^[0-9]+$")).then(cells.str.zfill(width)).otherwise(cells)
        spelled = padded.str.replace(r"^(\d\d)(\d\d)$", "${1}:${2}")
        spelled = spelled.str.replace(r"^(\d\d)(\d\d)(\d\d)(\d*)(Z?)$", "${1}:${2}:${3}.${4}0${5}")
        cells = pl.select(spelled).to_series()
    hour, minute, second, zone_hour, zone_minute = (
        pl.col(c).cast(pl.Int64) for c in ("h", "m", "s", "zh", "zm")
    )
    half = pl.coalesce("before", "after").str.to_lowercase()
    hour = (
        pl.when(half.is_null())
        .then(hour)
        .otherwise(hour % 12 + 12 * half.is_in(["pm", "下午"]).cast(pl.Int64))
    )
    second = second.fill_null(0)
    fraction = pl.col("f").fill_null("").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
    valid = (hour < 24) & (minute < 60) & (second < 60)
    offset = (zone_hour * 60 + zone_minute.fill_null(0)) * pl.when(sign="-").then(-60).otherwise(60) * SECOND
    return (
        cells.str.extract_groups(_CLOCK)
        .struct.unnest()
        .select(
            clock=pl.when(valid).then(((hour * 60 + minute) * 60 + second) * SECOND + fraction),
            offset=pl.coalesce(offset, pl.when(pl.col("utc").is_not_null()).then(0)),
        )
    )


def _digit_width(digits: pl.Series, style: TimeStyle) -> int:
    """How many digits a clock time has once its leading zeros are back."""
    if style.format:
        return len(style.format) + (style.format[1] in "mM")
    longest = max(digits.str.len_bytes().unique())
    widths = (
        [4]
        if longest <= 4
        else [6]
        if longest <= 6
        else [8, 9]
        if longest <= 8
        else [9]
        if longest == 9
        else [12]
    )
    fits = {w: digits.str.zfill(w).str.contains(r"^([01]\d|2[0-3])[0-5]\d([0-5]|$)").sum() for w in widths}
    best = [width for width in widths if fits[width] == max(fits.values())]
    if len(best) > 1 and not digits.str.starts_with("0").any():
        raise DataError(
            f"the time {digits[0]!r} can be read in two ways: say --time-format HHMMSScc or HHMMSSfff"
        )
    return best[0]


def _join(days: pl.DataFrame, clock: pl.DataFrame, style: TimeStyle) -> pl.Series:
    wall = clock["clock"] + days["days"].cast(pl.Int64) * DAY
    return (wall - clock["offset"]).fill_null(_localize(wall, style.zone))


def _localize(wall: pl.Series, zone: str) -> pl.Series:
    """Where clocks go back an hour, a time is of the second pass once the series has been later than it."""
    times = wall.clip(-(2**57), 2**57).cast(pl.Datetime("us"))
    first, second = (
        times.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").cast(pl.Int64)  # type: ignore[arg-type]
        for which in ("earliest", "latest")
    )
    if first.equals(second):
        return first
    repeated = pl.col("first") != pl.col("second")
    turned = ((pl.col("first").diff() < 0).fill_null(False).cum_max()).over(repeated.rle_id())
    chosen = pl.when(repeated & turned).then("second").otherwise("first")
    return pl.DataFrame({"first": first, "second": second}).select(chosen).to_series()


def _epochs(cells: pl.Series, pattern: str = _EPOCH) -> pl.Series:
    """Whole and fractional parts are kept apart, because a float cannot hold nanoseconds."""
    whole = pl.col("cell").str.extract(r"^(-?\d+)").cast(pl.Int64, strict=False)
    fraction = pl.col("cell").str.extract(r"[.,]([0-9]+)$").fill_null("").str.pad_end(9, "0").str.head(9)
    micros = pl.lit(None, pl.Int64)
    for below, nanos in reversed(EPOCH_UNITS):
        exact = whole * (nanos // 1000) + (fraction.cast(pl.Int64) * nanos + 5 * 10**11) // 10**12
        micros = (
            pl.when(whole.abs() < min(below, 2**63 - 1))
            .then(exact if nanos > 1 else whole // 1000)
            .otherwise(micros)
        )
    return (
        cells.to_frame("cell").select(pl.when(pl.col("cell").str.contains(pattern)).then(micros)).to_series()
    )


def _by_format(cells: pl.Series, style: TimeStyle) -> tuple[pl.Series, str]:
    how = f"as {style.format}"
    if style.format == "epoch":
        return _epochs(cells, r"^-?[0-9]+([.,][0-9]+)?$"), how
    if style.format == "excel":
        days = cells.str.replace(",", ".").cast(pl.Float64, strict=False) - _EXCEL_DAYS_TO_1970
        millis = (days.clip(-1e6, 1e6) * (DAY // 1000)).round().cast(pl.Int64, strict=False)
        return _localize(millis * 1000, style.zone), f"{how} in {style.zone}"
    pattern = str(style.format).replace(".%f", "%.f")
    if not re.search("%[YyFDs+]", pattern) and style.day:
        cells, pattern = f"{style.day} " + cells, f"%F {pattern}"
    try:
        times = cells.str.to_datetime(pattern, time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise DataError(
            f"--time-format {style.format!r} cannot be used: {str(error).splitlines()[0]}"
        ) from None
    if re.search("%[:#]*z|%[s+]", pattern):
        return times.cast(pl.Int64), how
    return _localize(times.cast(pl.Int64), style.zone), f"{how} in {style.zone}"
