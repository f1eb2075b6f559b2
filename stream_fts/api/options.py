"""The command line's options as keyword arguments, and their checks."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

from stream_fts.errors import DataError, UsageError, in_words

PathLike: TypeAlias = str | os.PathLike[str]


class Reading(TypedDict, total=False):
    symbol: str | Iterable[str] | None
    timezone: str | None
    time_column: str | int | None
    date_column: str | int | None
    price_column: str | int | None
    volume_column: str | int | None
    symbol_column: str | int | None
    name: str | None
    time_format: str | None
    date_order: str | None
    date: str | None
    decimal: str | None
    encoding: str | None
    spreads: bool
    max_unpacked_mb: int


class Modelling(TypedDict, total=False):
    model: str | None
    order: int | None
    intervals: int | None
    partitioner: str | None
    pso: bool | None
    on: str | None
    without: str | Iterable[str] | None
    repartition_every: int | None
    warmup: int | None
    coverage: float | None
    seed: int | None


class ReadingAndModelling(Reading, Modelling):
    pass


class Security(TypedDict, total=False):
    tls: bool
    tls_ca: PathLike | None
    tls_cert: PathLike | None
    tls_key: PathLike | None
    sasl_mechanism: str | None
    sasl_username: str | None
    sasl_password: str | None


def refuse_unknown(given: Iterable[str], known: Iterable[str]) -> None:
    for name in sorted(set(given) - set(known)):
        near = get_close_matches(name, list(known), 1)
        raise UsageError(f"there is no option {name!r}" + "".join(f": did you mean {own!r}?" for own in near))


def among(given: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    return {name: given[name] for name in known if given.get(name) is not None}


def several(name: str, value: str | Iterable[str] | None) -> tuple[str, ...]:
    """A repeatable option, given once or as a list."""
    values = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,) * bool(value)
    if not all(isinstance(own, str) for own in values):
        raise UsageError(f"{name} is a string or a list of strings, not {value!r}")
    return tuple(map(str, values))


def whole(name: str, value: int, least: int, most: int = 2**62) -> int:
    if not hasattr(value, "__index__") or not least <= value <= most:
        span = f"from {least:,}" + f" to {most:,}" * (most < 2**62)
        raise UsageError(f"{name} is a whole number {span}, not {value!r}")
    return int(value)


def path_of(value: PathLike | None) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise UsageError(f"expected a file's name, not a {type(value).__name__}")
    return None if value is None else Path(value).expanduser()


@contextmanager
def our_errors() -> Iterator[None]:
    """A file or a broker that cannot be reached is bad data, as it is for the exit status."""
    try:
        yield
    except OSError as error:
        raise DataError(in_words(error)) from error
