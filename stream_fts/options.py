"""Options, each declared once with its type, default, bounds and help.

A group of options is a dataclass. The command line makes a flag of each field, and the Python API takes each as a
keyword. Both check the values with `Options.of`. The model's own group is `models.settings.ModelOptions`, and an
option that only one command has is declared at that command.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Self, get_args, get_origin

from stream_fts.errors import UsageError
from stream_fts.limits import (
    AHEAD_SECONDS,
    DEFAULT_TIMEZONE,
    MAX_AHEAD,
    MAX_FEATURES,
    MAX_HORIZON,
    MAX_SYMBOL_LENGTH,
    MAX_SYMBOLS,
    MAX_UNPACKED_MB,
)


@dataclass(frozen=True)
class Option:
    """What is said of a field in `Annotated[type, Option(...)]`."""

    help: str
    metavar: str | None = None
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    fallback: object = None
    """The value that applies if the option stays None, and nothing stored supplies one."""
    parse: Callable[[str, Any], Any] | None = None
    """In place of the usual checks. It is given the option's name and its value."""

    def allowed(self) -> str:
        """The bounds or the choices in words, or nothing."""
        if self.choices:
            return f"one of {', '.join(self.choices)}"
        return "" if self.low is None else f"from {self.low:,}" + ("" if self.high is None else f" to {self.high:,}")

    def check(self, name: str, value: Any, kind: type) -> Any:
        """Return the value as the declared type, or raise an error that calls the option `name`."""
        if self.parse:
            return self.parse(name, value)
        if kind is Path:
            if not isinstance(value, str | os.PathLike):
                raise UsageError(f"{name} is a file's name, not a {type(value).__name__}")
            return expand_home(value)
        if kind is tuple:
            return tuple(self.check(name, item, str) for item in strings(name, value))
        if kind in (int, float):
            is_number = hasattr(value, "__index__") if kind is int else isinstance(value, Real)
            fits = is_number and (self.low is None or value >= self.low) and (self.high is None or value <= self.high)
            if isinstance(value, bool) or not fits:
                raise UsageError(f"{name} is a {'whole ' * (kind is int)}number {self.allowed()}, not {value!r}")
        elif self.choices and value not in self.choices:
            raise UsageError(f"{name} is {self.allowed()}, not {value!r}")
        return kind(value)


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Expand `~` as a shell does. `Path.expanduser` would raise for a name such as ~old.csv, which is no user's."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def strings(name: str, value: str | Iterable[str] | None) -> tuple[str, ...]:
    """The values of a repeatable option, which may be given once or as a list."""
    values = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,) * bool(value)
    if not all(isinstance(item, str) for item in values):
        raise UsageError(f"{name} is a string or a list of strings, not {value!r}")
    return tuple(map(str, values))


def listed(given: Any) -> list[Any]:
    """The items of one value or of several, where text may hold several with commas between."""
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    parts = (filter(None, map(str.strip, item.split(","))) if isinstance(item, str) else [item] for item in items)
    return [part for own in parts for part in own]


def declaration(annotation: Any) -> tuple[type, Option]:
    """The plain type and the `Option` of an annotation. A repeatable option's type is `tuple`."""
    kind, option = get_args(annotation)
    if get_origin(kind) is UnionType:
        (kind,) = set(get_args(kind)) - {NoneType}
    return get_origin(kind) or kind, option


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of every group."""

    @classmethod
    def declared(cls) -> dict[str, tuple[type, Option]]:
        return {field.name: declaration(field.type) for field in fields(cls) if get_origin(field.type) is Annotated}

    @classmethod
    def of(cls, given: Mapping[str, Any], label: Callable[[str], str] = str) -> Self:
        """Take this group's options from `given`, checked. None means the default, and errors use `label(name)`."""
        chosen = {name: declared for name, declared in cls.declared().items() if given.get(name) is not None}
        return cls(**{name: option.check(label(name), given[name], kind) for name, (kind, option) in chosen.items()})


def refuse_unknown(given: Iterable[str], *groups: type[Options]) -> None:
    known = [name for group in groups for name in group.declared()]
    for name in sorted(set(given) - set(known)):
        similar = get_close_matches(name, known, 1)
        raise UsageError(f"there is no option {name!r}" + "".join(f": did you mean {other!r}?" for other in similar))


MARK_SECONDS = 1


@dataclass(frozen=True, kw_only=True)
class SymbolOptions(Options):
    """Which symbols a command is about."""

    symbol: Annotated[tuple[str, ...], Option("Only these symbols.", "GLOB")] = ()


@dataclass(frozen=True, kw_only=True)
class FeatureOptions(Options):
    """The user's own signals."""

    feature: Annotated[
        tuple[str, ...] | None, Option("A numeric column or field that is known with each trade.", "NAME")
    ] = None


def feature_names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    """Checked, and each once. An empty name stands for none."""
    names = tuple(dict.fromkeys(filter(None, strings("feature", given))))
    if len(names) > MAX_FEATURES:
        raise UsageError(f"there may be up to {MAX_FEATURES} features, not {len(names)}")
    for name in names:
        if name in ("symbol", "ts", "event") or len(name) > MAX_SYMBOL_LENGTH or not name.isprintable():
            limit = f"up to {MAX_SYMBOL_LENGTH} printable characters"
            raise UsageError(f"a feature is a numeric column or field with a name of {limit}, not {name[:80]!r}")
    return names


def ahead_seconds(name: str, given: Any) -> tuple[float, ...]:
    """The horizons of `--ahead`, from numbers or from text with commas between. Empty text stands for none."""
    low, high = AHEAD_SECONDS
    with suppress(ValueError):
        seconds = {float(str(item)) for item in listed(given)}
        if len(seconds) <= MAX_AHEAD and all(low <= own <= high for own in seconds):
            return tuple(sorted({round(own, 6) for own in seconds}))
    raise UsageError(
        f"{name} is up to {MAX_AHEAD} horizons of {low} to {high:,} seconds, as in 5,30,300: not {given!r}"
    )


@dataclass(frozen=True, kw_only=True)
class InputOptions(SymbolOptions):
    """How to read files, where guessing would be unsafe."""

    timezone: Annotated[str | None, Option("Of times that have none.", "ZONE", fallback=DEFAULT_TIMEZONE)] = None
    time_column: Annotated[str | None, Option("The column of times.", "NAME|N")] = None
    date_column: Annotated[str | None, Option("The column of dates, if apart.", "NAME|N")] = None
    price_column: Annotated[str | None, Option("The column of prices.", "NAME|N")] = None
    bid_column: Annotated[str | None, Option("The column of the best bid.", "NAME|N")] = None
    ask_column: Annotated[str | None, Option("The column of the best ask.", "NAME|N")] = None
    volume_column: Annotated[str | None, Option("The column of volumes, or none.", "NAME|N")] = None
    symbol_column: Annotated[str | None, Option("The column of symbols, or A+B for two.", "NAME|N")] = None
    name: Annotated[str | None, Option("For a file with no symbol column.", "SYMBOL")] = None
    time_format: Annotated[
        str | None, Option("strftime, HHMMSScc, epoch, wall-epoch, excel, seconds, roc.", "FORM")
    ] = None
    date_order: Annotated[
        str | None, Option("Of day, month and year.", "ORDER", choices=("dmy", "mdy", "ymd", "roc"))
    ] = None
    date: Annotated[str | None, Option("For times that have no date.", "YYYY-MM-DD")] = None
    year: Annotated[int | None, Option("Of the latest date, if dates have none.", "YYYY", 1900, 2200)] = None
    price_scale: Annotated[float | None, Option("Multiply prices and quotes by this.", "FACTOR", 1e-18, 10**12)] = None
    volume_scale: Annotated[float | None, Option("Multiply volumes by this.", "FACTOR", 1e-18, 10**12)] = None
    where: Annotated[tuple[str, ...], Option("Keep only these rows. Also COLUMN!=A,B.", "COLUMN=A,B")] = ()
    placeholder: Annotated[tuple[str, ...], Option("What the file writes for no price or quote.", "TEXT")] = ()
    decimal: Annotated[str | None, Option("The decimal mark.", ".|,")] = None
    encoding: Annotated[str | None, Option("If not UTF-8, UTF-16 or cp950.", "NAME")] = None
    spreads: Annotated[bool, Option("Also read calendar spreads.")] = False
    max_unpacked_mb: Annotated[int, Option("Of one archive.", "MB", low=1)] = MAX_UNPACKED_MB


@dataclass(frozen=True, kw_only=True)
class HoursOptions(Options):
    """When the market trades. A live feed and an exchange's file bring their own."""

    hours: Annotated[str | None, Option("Trading hours: taifex, twse, or as in 08:45-13:45,15:00-05:00.", "HOURS")] = (
        None
    )


@dataclass(frozen=True, kw_only=True)
class StateOptions(Options):
    """What a run starts from, and how much it may hold."""

    load_state: Annotated[Path | None, Option("Start symbols from a saved state.", "FILE")] = None
    max_symbols: Annotated[int, Option("Held at once.", "N", 1, 100_000)] = MAX_SYMBOLS


@dataclass(frozen=True, kw_only=True)
class MarkOptions(Options):
    """Any of these turns marks on."""

    marks: Annotated[bool, Option("Mark every symbol between its trades.")] = False
    family: Annotated[tuple[str, ...], Option("Symbols that inform each other's marks.", "GLOB,GLOB...")] = ()
    mark_every: Annotated[float | None, Option("The grid of marks.", "SECONDS", 0.001, 3600, fallback=MARK_SECONDS)] = (
        None
    )


@dataclass(frozen=True, kw_only=True)
class BacktestOptions(HoursOptions):
    """What a backtest scores and writes. Each file appears only if the whole run succeeds."""

    output: Annotated[Path | None, Option("Every forecast, as .csv, .jsonl or .parquet.", "FILE")] = None
    marks_output: Annotated[Path | None, Option("Every mark, in the same formats.", "FILE")] = None
    report: Annotated[Path | None, Option("One self-contained page.", "FILE.html")] = None
    report_symbol: Annotated[tuple[str, ...], Option("The report keeps every tick and mark of these.", "GLOB")] = ()
    save_state: Annotated[Path | None, Option("Keep the models, for --load-state.", "FILE")] = None
    compare: Annotated[bool, Option("Run every model, and river's, in the same pass.")] = False
    against: Annotated[tuple[str, ...], Option("Compare with only these.", "NAME")] = ()
    horizon: Annotated[int, Option("Score each step up to N ticks ahead.", "N", 1, MAX_HORIZON)] = 1
    workers: Annotated[int | None, Option("Threads; all cores by default.", "N", 1, 256)] = None

    def files(self) -> list[Path]:
        """All that are to be written."""
        return [value for value in vars(self).values() if isinstance(value, Path)]


@dataclass(frozen=True, kw_only=True)
class SecurityOptions(Options):
    """How to sign in to Kafka."""

    tls: Annotated[bool, Option("Use TLS, trusting the system's authorities.")] = False
    tls_ca: Annotated[Path | None, Option("Use TLS, trusting this authority.", "FILE")] = None
    tls_cert: Annotated[Path | None, Option("A client certificate.", "FILE")] = None
    tls_key: Annotated[Path | None, Option("Its key.", "FILE")] = None
    sasl_mechanism: Annotated[str | None, Option("PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.", "NAME")] = None
    sasl_username: Annotated[str | None, Option("Sign in with SASL.", "NAME")] = None
    sasl_password: Annotated[str | None, Option("Safer in STREAM_FTS_SASL_PASSWORD.", "TEXT")] = field(
        default=None, repr=False
    )
    sasl_token_file: Annotated[Path | None, Option("For OAUTHBEARER. It is read at each connection.", "FILE")] = None


@dataclass(frozen=True, kw_only=True)
class TicksTopicOptions(Options):
    """The input of a service."""

    ticks_topic: Annotated[str, Option("The topic of ticks.", "NAME")] = "ticks"


@dataclass(frozen=True, kw_only=True)
class GroupOptions(TicksTopicOptions):
    """Which service a command is about."""

    group: Annotated[str, Option("The consumer group, which also names the state.", "NAME")] = "stream-fts"


@dataclass(frozen=True, kw_only=True)
class OutputTopicOptions(Options):
    """The topics that a service writes for its subscribers."""

    forecasts_topic: Annotated[str, Option("The topic of forecasts.", "NAME")] = "forecasts"
    marks_topic: Annotated[str, Option("The topic of marks.", "NAME")] = "marks"


@dataclass(frozen=True, kw_only=True)
class SubscriptionOptions(OutputTopicOptions, SymbolOptions):
    """What `watch` and `subscribe` read."""

    tail: Annotated[int, Option("Begin this far before each partition's end.", "N", low=0)] = 10_000
    from_start: Annotated[bool, Option("Begin at the earliest message.")] = False
    latest: Annotated[bool, Option("Begin with every symbol's last message.")] = False
    count: Annotated[int | None, Option("Stop after this many messages.", "N", low=1)] = None

    def __post_init__(self) -> None:
        if self.latest and self.from_start:
            raise UsageError("a subscription begins with the latest values or from the start: choose one")


@dataclass(frozen=True, kw_only=True)
class HttpOptions(Options):
    """Where a service answers requests."""

    port: Annotated[int, Option("For HTTP; 0 takes a free one.", "N", 0, 65535)] = 8000
    host: Annotated[str, Option("To listen on. There is no sign-in.", "ADDRESS")] = "127.0.0.1"
    max_metric_symbols: Annotated[int, Option("The busiest get gauges.", "N", low=0)] = 5000
