"""Columns of dates, clock times or epochs, as microseconds since 1970 in UTC. What cannot be read is null."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from enum import Enum, auto
from typing import NamedTuple

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.parse.calendar_days import ROC_EPOCH, parse_dates
from stream_fts.sources.files.parse.zones import localize, split_zones, zone_of
from stream_fts.sources.files.split.grid import by_runs, unwrap
from stream_fts.times import DAY, EPOCH, EPOCH_UNITS, SECOND

_STAMP = r"^(?<date>.*?)(?:,?[T\s_]+(?<clock>(?:[上下]午\s*)?[0-9]{1,2}:.*|[0-9]{6,12}Z?))?$"
_COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d(?:\d{3})?)?)$"
_MONTH_DAY, _MINUTE = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", r"([01]\d|2[0-3])[0-5]\d"
_DIGIT_FORMS = {
    "%y%m%d": rf"\d\d{_MONTH_DAY}",
    "%y%m%d%H%M": rf"[0-2]\d{_MONTH_DAY}{_MINUTE}",
    "%y%m%d%H%M%S": rf"\d\d{_MONTH_DAY}{_MINUTE}[0-5]\d",
    "roc": rf"1[0-2]\d{_MONTH_DAY}{_MINUTE}[0-5]\d",
    "excel": r"[34]\d{4}",
    "epoch": r"\d{10,19}",
    "HHMMSS": rf"({_MINUTE}|\d[0-5]\d)[0-5]\d",
    "HHMMSSffffff": rf"({_MINUTE}|\d[0-5]\d)[0-5]\d{{7}}",
    "%H%M%S%f": rf"{_MINUTE}[0-5]\d{{10}}",
}
"""What bare digits can be, by `--time-format`. The times of day come last, since they agree with any date."""
_BESIDE_A_DATE = {"HHMMSSffff": rf"{_MINUTE}[0-5]\d{{5}}"}  # By themselves, such digits are nearly always epochs.
_EPOCH = r"^-?[0-9]{9,19}([.,][0-9]+)?$"
_DIGITS = r"^[0-9]{1,9}$"
_DATE_IN_DIGITS = r"^(19|20)\d\d((0[1-9]|1[0-2])[0-3]\d)?$|^1\d\d[01]\d[0-3]\d$"
_ROUNDED = r"(?i)^\d([.,]\d{1,7})?e\+?(0?[89]|[1-9]\d)$"
_WHOLE_FLOAT = r"(?i)^\d(\.\d+)?e\+?\d+$"
_NO_DAY = r"^\s*(1900-01-01|1899-12-3[01])[ T]"
"""What pandas and Excel put before a time of day."""
_SERIAL = r"^\d{5}([.,]\d+)?$"
MOST_ZONES = 30
_EXCEL_DAYS_TO_1970 = 25_569
WITH_COLONS = (
    r"(?i)^(?<before>上午|下午)?\s*(?<h>[0-9]{1,2}):(?<m>[0-9]{1,2})(?::(?<s>[0-9]{1,2})(?:[.,:](?<f>[0-9]+))?)?"
    r"\s*(?<after>[ap]m)?\s*(?<utc>z|utc|gmt)?(?:(?<sign>[-+])(?<zh>[0-9]{1,2}):?(?<zm>[0-9]{2})?)?$"
)
DIGIT_FORMAT = re.compile("h?hmm(ss[cf]{0,6})?", re.IGNORECASE)
_WIDTHS = {4: [4], 6: [6], 8: [8, 9], 9: [9], 12: [12]}
"""By the longest time in a column: how many digits it may have once its leading zeros are back."""


@dataclass(frozen=True)
class TimeStyle:
    """How a column's times are written.

    `day` finds the date of clock times that have none, and raises if it cannot.
    Only in a `clock_column` are bare digits a time of day. `past_midnight` says whether such times may run
    into the next day; None leaves them alone, as where several symbols each start again.
    """

    zone: str
    format: str | None
    date_order: str | None
    day: Callable[[], date]
    clock_column: bool
    past_midnight: bool | None
    zone_was_given: bool


class TimeKind(Enum):
    """What a column's cells were taken for."""

    WALL = auto()  # dates, with any times of day, on a zone's wall clock
    TIME_OF_DAY = auto()  # whose date comes from outside the table
    ZONED = auto()  # each with its offset from UTC
    EPOCH = auto()
    FORMATTED = auto()  # as `--time-format` says


class Times(NamedTuple):
    """A column, read. `how` says so in a few words, for the user."""

    ts: pl.Series
    kind: TimeKind
    how: str


def read_times(stamps: pl.Series, dates: pl.Series | None, style: TimeStyle) -> Times:
    """`dates` is a separate date column."""
    stamps, names = split_zones(stamps)
    if names is None:
        return _read(stamps, dates, style)
    style = replace(style, format=style.format and re.sub(r"\s*\[?%Z\]?", "", style.format))
    ts, kind, how = _read(stamps, dates, style)
    for name in names.drop_nulls().unique(maintain_order=True)[:MOST_ZONES]:
        try:
            in_zone, kind, how = _read(stamps, dates, replace(style, zone=zone_of(name)))
        except DataError:
            if style.zone_was_given:
                continue
            raise
        ts = in_zone.zip_with((names == name).fill_null(False), ts)
    if names.n_unique() > MOST_ZONES:
        raise DataError(f"its times are in over {MOST_ZONES} zones")
    return Times(ts, kind, how)


def _read(stamps: pl.Series, dates: pl.Series | None, style: TimeStyle) -> Times:
    if style.format and "%Z" in style.format:
        raise DataError(
            "--time-format has %Z, and its times do not end in a zone's name: leave it out, and give --timezone"
        )
    if style.format and not DIGIT_FORMAT.fullmatch(style.format):
        zone = "" if style.format == "epoch" else f" in {style.zone}"
        ts = _by_format(_as_digits(stamps), dates, style.format, style)
        return Times(ts, TimeKind.FORMATTED, f"as {style.format}{zone}")
    if dates is not None and stamps.head(50).str.contains(_NO_DAY).any():
        stamps = stamps.str.replace(_NO_DAY, "")
    written = unwrap(stamps.gather_every(len(stamps) // 200 + 1).drop_nulls())
    sample = _as_digits(written)

    def mostly(pattern: str) -> bool:
        return sample.str.contains(pattern).sum() * 2 > sample.str.contains(r"^\W*\d|^[上下]午").sum()

    if written.str.contains(_ROUNDED).sum() * 2 > len(written):
        raise DataError(f"times such as {written[0]!r} were rounded by a spreadsheet: use the original file")
    if mostly(_SERIAL) and sample.str.contains(r"[.,]\d*[1-9]").any():
        raise DataError(
            f"cannot tell what time {sample[0]!r} is: say --time-format excel for a spreadsheet's days, "
            "or --time-format seconds for seconds after midnight, or --time-format %H%M%S.%f for a clock"
        )
    digits = sample.filter(sample.str.contains(r"^\d+$"))
    known = _DIGIT_FORMS if dates is None else _DIGIT_FORMS | _BESIDE_A_DATE
    forms = [form for form, pattern in known.items() if digits.str.contains(f"^{pattern}$").all()]
    if len(forms) > 1 and mostly(r"^\d+$") and not style.format and not mostly(_COMPACT):
        return _read(stamps, dates, replace(style, format=_settled(forms, digits, dates, style)))
    bare_clocks = mostly(_DIGITS) and (dates is not None or not mostly(_DATE_IN_DIGITS))
    if mostly(WITH_COLONS) or style.format or (bare_clocks and style.clock_column):
        return _from_clocks(stamps, dates, style)
    if mostly(_EPOCH) and not mostly(_COMPACT):
        return Times(_epochs(unwrap(stamps)), TimeKind.EPOCH, "as epochs")
    if bare_clocks:
        raise DataError(
            f"cannot tell what time {sample[0]!r} is: give --date YYYY-MM-DD for clock times, "
            "or --time-format excel, epoch or a pattern such as %y%m%d"
        )
    return _from_stamps(stamps, style)


def _settled(forms: list[str], sample: pl.Series, dates: pl.Series | None, style: TimeStyle) -> str:
    """Of several that fit, the form that agrees with a column of dates, with `--date`, or with the file's name.

    A time of day agrees with any date, so it is taken only if the other form would lie years from that.
    """
    with suppress(DataError):
        day = style.day() if dates is None else _days_of(dates, style)["days"].backward_fill()[0] or date.min
        for form in forms if style.clock_column and len(forms) == 2 else forms[:-1]:
            days = _read(sample, None, replace(style, format=form, day=lambda: day)).ts // DAY
            if ((apart := (days - (day - EPOCH.date()).days).abs()) <= 1).any():
                return form
            if (apart <= 366).any():
                break
    choices = " or ".join(f"--time-format {form}" for form in forms)
    needs_date = ". A time of day needs --date YYYY-MM-DD too" * ("H" in forms[-1][:2])
    raise DataError(f"the time {sample[0]!r} can be read in more than one way: say {choices}{needs_date}")


def _as_digits(cells: pl.Series) -> pl.Series:
    """Whole numbers that were written as floats, such as 20190301.0 and R's 1e+05, get their digits back."""
    if (
        cells.cast(pl.Int64, strict=False).count() == len(cells)
        or not (cells := unwrap(cells)).str.contains(r"(?i)^\d+\.0+$|\de\+").any()
    ):
        return cells
    numbers = cells.cast(pl.Float64, strict=False)
    is_whole = cells.str.contains(_WHOLE_FLOAT) & (numbers % 1 == 0).fill_null(False)
    in_full = numbers.cast(pl.Int64, strict=False).cast(pl.String)
    return in_full.zip_with(is_whole, cells.str.replace(r"^(\d+)\.0+$", "${1}"))


def _days_of(dates: pl.Series, style: TimeStyle) -> pl.DataFrame:
    return _once_each(dates, lambda cells: _days(_split(cells)["date"], style))


def _from_clocks(stamps: pl.Series, dates: pl.Series | None, style: TimeStyle) -> Times:
    def read(runs: pl.DataFrame) -> pl.DataFrame:
        clocks = read_clocks(_as_digits(runs["stamp"]), style.format)
        return _join(_days_of(runs["date"], style), clocks, style).to_frame()

    if dates is not None:
        ts = by_runs(pl.DataFrame({"stamp": stamps, "date": dates}), read).to_series()
        return Times(ts, TimeKind.WALL, f"in {style.zone}")
    clocks = _once_each(stamps, lambda cells: read_clocks(cells, style.format))
    day, steps = style.day(), clocks["clock"].forward_fill().diff().fill_null(0)
    direction = -1 if steps.sign().sum() < 0 and len(steps) > 2 else 1
    midnights = (steps * direction < -DAY // 2).cast(pl.Int64).cum_sum()
    if midnights[-1] and style.past_midnight is not None:
        if not style.past_midnight:
            raise DataError("its times run past midnight: give the day on which they begin with --date YYYY-MM-DD")
        clocks = clocks.with_columns(
            pl.col("clock") + (midnights if direction > 0 else midnights[-1] - midnights) * DAY
        )
    return Times(_join(pl.DataFrame({"days": [day]}), clocks, style), TimeKind.TIME_OF_DAY, f"on {day} in {style.zone}")


def _from_stamps(stamps: pl.Series, style: TimeStyle) -> Times:
    def read(cells: pl.Series) -> pl.DataFrame:
        spaced = cells.str.replace(_COMPACT, "${1} ${2}").str.replace(r"^(\d{8} \d{4})$", "${1}00")
        spaced = spaced.str.replace(r"^(\d{8}) (\d\d)(\d\d)(\d\d)[ .](\d{1,9})$", "${1} ${2}:${3}:${4}.${5}")
        parts = _split(spaced)
        days = _once_each(parts["date"], lambda texts: _days(texts, style))
        epochs = _epochs(cells.set(spaced != cells, None))
        return read_clocks(parts["clock"].fill_null("0:00"), None).with_columns(days, epoch=epochs)

    parts = _once_each(stamps, read)
    has_zone = 0 < parts["offset"].count() >= parts["days"].count()
    ts = _join(parts, parts, style).fill_null(parts["epoch"])
    return Times(ts, TimeKind.ZONED, "with its zone") if has_zone else Times(ts, TimeKind.WALL, f"in {style.zone}")


def _split(cells: pl.Series) -> pl.DataFrame:
    return cells.str.extract_groups(_STAMP).struct.unnest()


def _once_each(cells: pl.Series, read: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    return by_runs(cells.to_frame(), lambda runs: read(_as_digits(runs.to_series())))


def _days(cells: pl.Series, style: TimeStyle) -> pl.DataFrame:
    texts = cells.fill_null("").str.head(40)
    distinct = texts.unique()
    days = pl.Series(parse_dates(distinct.to_list(), style.date_order), dtype=pl.Date)
    return texts.replace_strict(distinct, days, return_dtype=pl.Date).to_frame("days")


def _join(days: pl.DataFrame, clocks: pl.DataFrame, style: TimeStyle) -> pl.Series:
    wall = clocks["clock"] + days["days"].cast(pl.Int64) * DAY
    local = localize(wall, style.zone)
    return (wall - clocks["offset"]).fill_null(local) if clocks["offset"].count() else local


def _epochs(cells: pl.Series, pattern: str = _EPOCH) -> pl.Series:
    """Whole and fractional parts are kept apart, because a float cannot hold nanoseconds."""
    whole = pl.col("cell").str.extract(r"^(-?\d+)").cast(pl.Int64, strict=False)
    fraction = pl.col("cell").str.extract(r"[.,]([0-9]+)$").fill_null("").str.pad_end(9, "0").str.head(9)
    parts = cells.set(~cells.str.contains(pattern).fill_null(False), None).to_frame("cell")
    parts = parts.select(whole=whole, billionths=fraction.cast(pl.Int64))
    micros = pl.col("whole") // 1000
    for below, nanos in reversed(EPOCH_UNITS[:-1]):
        exact = pl.col("whole") * (nanos // 1000) + (pl.col("billionths") * nanos + 5 * 10**11) // 10**12
        micros = pl.when(pl.col("whole").abs() < below).then(exact).otherwise(micros)
    return parts.select(micros).to_series()


def _with_decimal_fraction(cells: pl.Series, form: str) -> tuple[pl.Series, str]:
    """%f is a fraction of a second, as in Python. polars would read its digits as a count of nanoseconds."""
    before, found, after = form.partition("%f")
    if not found or before.endswith("."):
        return cells, form.replace(".%f", "%.f")
    if not before.endswith("%S") and not after.strip("%zZ "):
        mark = re.escape(before[-1:]).replace("\\ ", " ")
        return cells.str.replace(rf"{mark}(\d+)(\s*(?:Z|[-+][\d:]+)?)$", ".${1}${2}"), f"{before[:-1]}%.f{after}"
    if before.endswith("%H%M%S") and not after:
        digits = 6 + 8 * before.endswith("%Y%m%d%H%M%S")
        return cells.str.replace(rf"(^|\D)(\d{{{digits}}})(\d+)$", "${1}${2}.${3}"), f"{before}%.f"
    raise DataError(f"--time-format {form!r} cannot be used: %f must end it, after %H%M%S or a separator")


def _by_format(cells: pl.Series, dates: pl.Series | None, form: str, style: TimeStyle) -> pl.Series:
    if form in ("epoch", "wall-epoch"):
        micros = _epochs(cells, r"^-?[0-9]+([.,][0-9]+)?$")
        return micros if form == "epoch" else localize(micros, style.zone)
    if form == "seconds" or (form == "%s" and cells.head(50).str.contains(r"^\d{1,5}([.,]|$)").all()):
        clocks = (
            _epochs(cells, r"^[0-9]{1,6}([.,][0-9]+)?$").to_frame("clock").with_columns(offset=pl.lit(None, pl.Int64))
        )
        return _join(pl.DataFrame({"days": [style.day()]}) if dates is None else _days_of(dates, style), clocks, style)
    if form == "excel":
        parts = [cells] if dates is None else [cells, unwrap(dates)]
        days = pl.DataFrame([part.str.replace(",", ".").cast(pl.Float64, strict=False) for part in parts])
        serial = days.sum_horizontal(ignore_nulls=False) - _EXCEL_DAYS_TO_1970
        return localize(
            (serial.clip(-1e6, 1e6) * (DAY // 1000)).round().cast(pl.Int64, strict=False) * 1000, style.zone
        )
    if form == "roc":
        cells, form = (cells.cast(pl.Int64, strict=False) + ROC_EPOCH * 10**10).cast(pl.String), "%Y%m%d%H%M%S"
    if form.startswith("%H%M%S"):
        cells = cells.str.replace(r"^(\d{5}(\.|$))", "0${1}")
    cells, pattern = _with_decimal_fraction(cells, form)
    if not re.search("%[YyFDs+]", pattern):
        day = str(style.day()) if dates is None else _days_of(dates, style)["days"].cast(pl.String)
        cells, pattern = day + (" " + cells), f"%F {pattern}"
    elif dates is not None:
        cells = unwrap(dates) + " " + cells
    try:
        times = cells.str.to_datetime(pattern, time_unit="us", strict=False).cast(pl.Int64)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"--time-format {form!r} cannot be used: {str(error).splitlines()[0]}") from None
    return times if re.search("%[:#]*z|%[s+]", pattern) else localize(times, style.zone)


def read_clocks(cells: pl.Series, digit_format: str | None) -> pl.DataFrame:
    """The columns `clock`, and `offset` from UTC where one is written."""
    bare = cells.str.contains("^[0-9]{1,12}Z?$").fill_null(False)
    if not bare.any():
        return _with_colons(cells)
    if bare.all():
        return _digits(cells, digit_format)
    digits = _digits(cells.set(~bare, None), digit_format)
    return pl.DataFrame([column.fill_null(digits[column.name]) for column in _with_colons(cells)])


def _since_midnight(hour: pl.Expr, minute: pl.Expr, second: pl.Expr, micros: pl.Expr) -> pl.Expr:
    valid = ((hour < 24) | (hour * 60 + minute + second + micros == 24 * 60)) & (minute < 60) & (second < 60)
    return pl.when(valid).then(((hour * 60 + minute) * 60 + second) * SECOND + micros)


def _with_colons(cells: pl.Series) -> pl.DataFrame:
    hour, minute, second, zone_hour, zone_minute = (pl.col(c).cast(pl.Int64) for c in ("h", "m", "s", "zh", "zm"))
    half = pl.coalesce("before", "after").str.to_lowercase()
    afternoon = half.is_in(["pm", "下午"]).cast(pl.Int64)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * afternoon)
    micros = pl.col("f").fill_null("").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
    offset = (zone_hour * 60 + zone_minute.fill_null(0)) * pl.when(sign="-").then(-60).otherwise(60) * SECOND
    parts = cells.str.extract_groups(WITH_COLONS).struct.unnest()
    return parts.select(
        clock=_since_midnight(hour, minute, second.fill_null(0), micros),
        offset=pl.coalesce(offset, pl.when(pl.col("utc").is_not_null()).then(0)),
    )


def _digits(cells: pl.Series, digit_format: str | None) -> pl.DataFrame:
    """HHMM, HHMMSS, or that with a fraction. The width that makes the most times valid is taken."""
    digits = cells.str.strip_suffix("Z")
    if digit_format:
        widths = [len(digit_format) + (digit_format[1] in "mM")]
    else:
        longest = max(digits.str.len_bytes().drop_nulls().unique())
        widths = next(options for most, options in _WIDTHS.items() if longest <= most)
    readings = []
    for width in widths:
        padded = digits.cast(pl.Int64).clip(0, 10**width) * 10 ** (12 - width)
        parts = padded // 10**10, padded // 10**8 % 100, padded // 10**6 % 100, padded % 10**6
        readings.append(pl.select(_since_midnight(*map(pl.lit, parts))).to_series())
    fewest = min(reading.null_count() for reading in readings)
    best, *as_good = (reading for reading in readings if reading.null_count() == fewest)
    if as_good and not digits.str.starts_with("0").any():
        raise DataError(
            f"the time {digits.drop_nulls()[0]!r} can be read in two ways: "
            "say --time-format HHMMSScc or --time-format HHMMSSfff"
        )
    return pl.select(clock=best, offset=pl.when(cells.str.ends_with("Z")).then(pl.lit(0, pl.Int64)))
