"""The options of `fit_series` and `stream-fts fit`."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

from stream_fts.errors import UsageError
from stream_fts.limits import MAX_ORDER
from stream_fts.models.settings import MODELS, PARTITIONERS, SETTING
from stream_fts.options import Option, Options, listed

MAX_BOUNDS = 33


def _several(kind: type, allowed: Option) -> Callable[[str, Any], tuple[Any, ...]]:
    def parse(name: str, given: Any) -> tuple[Any, ...]:
        items: Iterable[Any] = (int(own) if kind is int and str(own).isdecimal() else own for own in listed(given))
        if not (values := tuple(dict.fromkeys(allowed.check(name, item, kind) for item in items))):
            raise UsageError(f"{name} needs at least one value")
        return values

    return parse


def _bounds(name: str, given: Any) -> tuple[float, ...]:
    try:
        bounds = tuple(map(float, listed(given)))
    except (TypeError, ValueError):
        bounds = ()
    if not 3 <= len(bounds) <= MAX_BOUNDS or not all(map(math.isfinite, bounds)):
        raise UsageError(f"{name} are 3 to {MAX_BOUNDS} numbers, the outer two included: not {str(given)[:80]}")
    for lower, upper in pairwise(bounds):
        if lower >= upper:
            raise UsageError(f"{name} must be in ascending order, and {upper:g} follows {lower:g}")
    return bounds


def _bars(name: str, given: Any) -> str:
    if not re.fullmatch(r"[1-9]\d{0,3}(s|m|h|d|w|mo)", str(given)):
        raise UsageError(f"{name} is a length such as 30s, 5m, 1h, 1d, 1w or 1mo, not {given!r}")
    return str(given)


_MODELS = _several(str, Option(""))
_ORDERS, _COUNTS = (
    _several(int, Option("", low=low, high=high)) for low, high in ((1, MAX_ORDER), (2, MAX_BOUNDS - 1))
)


@dataclass(frozen=True, kw_only=True)
class FitOptions(Options):
    """The options of a fit.

    None takes the paper's choice. Of several models, orders or intervals, the best is chosen.
    """

    model: Annotated[
        tuple[str, ...], Option(f"Of {', '.join(MODELS)}, or FILE.py.", "NAME,...", fallback="tvfrg", parse=_MODELS)
    ] = ("tvfrg",)
    setting: Annotated[tuple[str, ...], SETTING] = ()
    order: Annotated[tuple[int, ...], Option("The values in a pattern.", "N,...", parse=_ORDERS)] = ()
    intervals: Annotated[tuple[int, ...], Option("The most intervals.", "N,...", parse=_COUNTS)] = ()
    bounds: Annotated[tuple[float, ...], Option("The intervals, by hand.", "LOW,...,HIGH", parse=_bounds)] = ()
    test: Annotated[int | None, Option("The last values to hold out.", "N", low=0, fallback="a fifth")] = None
    bars: Annotated[str | None, Option("Take the close of each bar, such as 5m.", "LENGTH", parse=_bars)] = None
    partitioner: Annotated[str | None, Option("What proposes the intervals.", "NAME", choices=PARTITIONERS)] = None
    on: Annotated[str | None, Option("What is modelled.", "WHAT", choices=("levels", "changes"), fallback="levels")] = (
        None
    )
    pso: Annotated[bool | None, Option("Refine the intervals by particle swarm.")] = None
    particles: Annotated[int | None, Option("Of the swarm.", "N", 2, 200, fallback=30)] = None
    moves: Annotated[int | None, Option("Of each run of the swarm.", "N", 1, 2000, fallback="the paper's")] = None
    runs: Annotated[int | None, Option("Of the swarm, of which the best is kept.", "N", 1, 1000, fallback=30)] = None
    seed: Annotated[int | None, Option("Seeds the swarm.", "N", 0, 2**63 - 1, fallback=0)] = None
    objective: Annotated[
        str | None,
        Option("The error that the swarm cuts.", "WHICH", choices=("forecast", "in-sample"), fallback="forecast"),
    ] = None
    coverage: Annotated[float | None, Option("Of the bands.", "SHARE", 0.5, 0.99, fallback=0.9)] = None
