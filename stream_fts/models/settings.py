"""A model's options, and the settings that result from them and the model's defaults."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Self

from stream_fts.errors import DataError, UsageError
from stream_fts.limits import MAX_ORDER
from stream_fts.models.registry import DEFAULT_MODEL, MODELS, kernel_of
from stream_fts.options import FeatureOptions, Option, ahead_seconds, feature_names

PARTITIONERS = ("grid", "sigma", "kmeans", "fcm", "hedge")
SHORTEST_PERIOD = 128
"""Of repartitions, in ticks. It is the shortest window that one is run on."""
MIN_TICKS_FOR_PSO, MIN_LEVELS_FOR_PSO = 256, 32
"""On fewer changes a swarm only fits noise. Levels soon leave their universe, which begins a new regime, so their
windows are nearly always the shortest. The papers run their swarms on 22 of them."""


@dataclass(frozen=True, kw_only=True)
class ModelOptions(FeatureOptions):
    """What a user may choose. None leaves the choice to a loaded state, or else to the model's `DEFAULTS`."""

    model: Annotated[str | None, Option(f"One of {', '.join(MODELS)}.", "NAME", fallback=DEFAULT_MODEL)] = None
    order: Annotated[int | None, Option("How many past ticks a rule looks at.", "N", 1, MAX_ORDER)] = None
    intervals: Annotated[int | None, Option("The most fuzzy sets.", "N", 2, 32)] = None
    partitioner: Annotated[str | None, Option("What proposes the sets.", "NAME", choices=PARTITIONERS)] = None
    pso: Annotated[bool | None, Option("Refine the sets by particle swarm.")] = None
    on: Annotated[
        str | None, Option("What a published method models.", "WHAT", choices=("changes", "levels"), fallback="changes")
    ] = None
    without: Annotated[
        tuple[str, ...], Option("Leave out a part of fts.", "PART", choices=("tree", "groups", "linear"))
    ] = ()
    repartition_every: Annotated[int | None, Option("0 for never.", "TICKS", 0, 10**12, fallback=32_768)] = None
    warmup: Annotated[
        int | None, Option("Before a model departs from the last price.", "TICKS", 2, 1_000_000, fallback=32)
    ] = None
    coverage: Annotated[float | None, Option("Of the interval.", "SHARE", 0.5, 0.99, fallback=0.9)] = None
    ahead: Annotated[
        tuple[float, ...] | None, Option("Also forecast so many seconds ahead.", "SECONDS,...", parse=ahead_seconds)
    ] = None
    seed: Annotated[int | None, Option("Seeds the swarm.", "N", 0, 2**63 - 1, fallback=0)] = None

    def given(self) -> dict[str, Any]:
        """Those that were chosen, as arguments of `Settings.of`."""
        named = vars(self) | {"features": self.feature, "feature": None, "without": None}
        return {name: value for name, value in named.items() if value is not None} | dict.fromkeys(self.without, False)


_DECLARED = ModelOptions.declared()


@dataclass(frozen=True)
class Settings:
    """Everything, other than the ticks, that a forecast depends on. Build one with `Settings.of`.

    A field that is not among a model's defaults keeps the neutral value given here.
    """

    model: str
    warmup: int
    coverage: float
    order: int = 1
    intervals: int = 0
    partitioner: str = ""
    pso: bool = False
    on: str = "changes"
    repartition_every: int = 0
    seed: int = 0
    tree: bool = False
    groups: bool = False
    linear: bool = False
    features: tuple[str, ...] = ()
    ahead: tuple[float, ...] = ()

    @classmethod
    def of(cls, model: str = DEFAULT_MODEL, **given: Any) -> Self:
        """The model's defaults, overridden by whatever is given and not None."""
        values = defaults(model)
        for name, value in given.items():
            if value is None:
                continue
            if name not in values:
                raise UsageError(f"model {model} has no setting {name!r}; it has {', '.join(values)}")
            if name == "features":
                value = feature_names(value)
            # numpy's numbers pass, as a sweep of parameters gives them. `Option.check` refuses what is no number.
            if (kind := type(values[name])) in (bool, str) and not isinstance(value, kind):
                raise UsageError(f"{name} must be of type {kind.__name__}, not {value!r}")
            values[name] = _DECLARED[name][1].check(name, value, kind) if name in _DECLARED else value
        for name, holds, allowed in _restrictions(model, values):
            if not holds:
                raise UsageError(f"{name} must be {allowed}, not {values[name]!r}")
        return cls(model, **values)

    @classmethod
    def stored(cls, chosen: dict[str, Any]) -> Self:
        """From what a snapshot or a journal holds."""
        try:
            return cls.of(**chosen)
        except (ValueError, TypeError) as error:
            raise DataError(f"it is damaged: {error}") from None

    @property
    def partitioned(self) -> bool:
        """Whether the model has fuzzy sets."""
        return self.intervals > 0

    @property
    def levels(self) -> bool:
        return self.on == "levels"

    @property
    def least_ticks_for_pso(self) -> int:
        return MIN_LEVELS_FOR_PSO if self.levels else MIN_TICKS_FOR_PSO

    def warn_of_no_effect(self, asked: Mapping[str, Any]) -> None:
        """`asked` are the settings that the user chose."""
        only_first_sets = not self.repartition_every and self.warmup < self.least_ticks_for_pso
        causes = {"seed": "" if self.pso else "the swarm is off"}
        if self.pso and only_first_sets:
            cause = f"the sets are made only once, and the swarm needs a warmup of {self.least_ticks_for_pso} ticks"
            causes = dict.fromkeys(("pso", "seed"), cause)
        if self.linear and not (self.tree or self.groups):
            causes = dict.fromkeys(("pso", "seed", "order", "intervals", "partitioner"), "no fuzzy rules are left")
        for name, cause in causes.items():
            if cause and asked.get(name):
                warnings.warn(f"{name} has no effect, since {cause}", stacklevel=4)

    def chosen(self) -> dict[str, Any]:
        """The arguments of `of` that give these settings."""
        values = {name: getattr(self, name) for name in defaults(self.model)}
        return {"model": self.model} | {name: value for name, value in values.items() if value != ()}

    def differences(self, stored: "Settings") -> str:
        now, before = asdict(self), asdict(stored)
        names = ["model"] if self.model != stored.model else list(now)
        return ", ".join(f"{name} is {now[name]} but was {before[name]}" for name in names if now[name] != before[name])


def defaults(model: str) -> dict[str, Any]:
    """The model's `DEFAULTS`, and then the fallbacks of the options that all models, or all fuzzy ones, have."""
    particular: dict[str, Any] = kernel_of(model).DEFAULTS
    shared = ("on", "repartition_every", "seed") * ("intervals" in particular) + ("warmup", "coverage")
    return particular | {name: _DECLARED[name][1].fallback for name in shared} | {"ahead": ()}


def _restrictions(model: str, values: dict[str, Any]) -> Iterator[tuple[str, bool, str]]:
    period, kernel = values.get("repartition_every", 0), kernel_of(model)
    yield "repartition_every", period == 0 or period >= SHORTEST_PERIOD, f"0 (never) or {SHORTEST_PERIOD} or more"
    if hasattr(kernel, "restrictions"):
        yield from kernel.restrictions(values)
