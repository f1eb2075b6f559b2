"""The models by name, their options, and the settings that result. Listing the models imports none of them."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Annotated, Any, Self, TypeAlias, cast

from stream_fts.errors import DataError, UsageError
from stream_fts.limits import MAX_ORDER
from stream_fts.options import FeatureOptions, Option, ahead_seconds, feature_names, strings

Kernel: TypeAlias = Any
"""A module with the names that `common/step.py` lists."""

DEFAULT_MODEL = "fts"
MODELS = (DEFAULT_MODEL, "tvfrg", "atvf", "frg", "hedge", "tree", "ar", "last-price")
RIVER_MODELS = ("snarimax", "holt-winters")
"""Those that a backtest can only be compared with."""


@cache
def kernel_of(name: str) -> Kernel:
    if name not in MODELS:
        raise UsageError(f"unknown model {name!r}: choose from {', '.join(MODELS)}, or name a file that ends in .py")
    module = import_module(f"stream_fts.models.{'fts.kernel' if name == 'fts' else name.replace('-', '_')}")
    return import_module("stream_fts.models.model_file").kernel_from(module) if hasattr(module, "update") else module


PARTITIONERS = ("grid", "sigma", "kmeans", "fcm", "hedge")
MIN_WINDOW = 128
"""The fewest ticks that a repartition works on, and so the shortest period between two."""
MIN_TICKS_FOR_PSO, MIN_LEVELS_FOR_PSO = 256, 32
"""On fewer changes a swarm only fits noise. Levels soon leave their universe, which begins a new regime, so their
windows are nearly always the shortest. The papers run their swarms on 22 of them."""


def _assignments(name: str, given: Any) -> tuple[str, ...]:
    texts = [f"{key}={value}" for key, value in given.items()] if isinstance(given, Mapping) else strings(name, given)
    if wrong := [text for text in texts if "=" not in text]:
        raise UsageError(f"{name} is NAME=VALUE, such as alpha=0.2, not {wrong[0]!r}")
    return tuple(texts)


SETTING = Option("One of the SETTINGS of a model's file.", "NAME=VALUE", parse=_assignments)


@dataclass(frozen=True, kw_only=True)
class ModelOptions(FeatureOptions):
    """What a user may choose. None leaves the choice to a loaded state, or else to the model's `DEFAULTS`."""

    model: Annotated[str | None, Option(f"One of {', '.join(MODELS)}, or FILE.py.", "NAME", fallback=DEFAULT_MODEL)] = (
        None
    )
    setting: Annotated[tuple[str, ...], SETTING] = ()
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
        """The options that were chosen, as arguments of `Settings.of`. A model's file is run here."""
        named = vars(self) | {"features": self.feature, "feature": None, "without": None}
        named |= identify(self.model) if self.model else {}
        named["setting"] = dict(text.split("=", 1) for text in self.setting) or None
        return {name: value for name, value in named.items() if value is not None} | dict.fromkeys(self.without, False)


_DECLARED = ModelOptions.declared()


@dataclass(frozen=True)
class Settings:
    """Everything, other than the ticks, that a forecast depends on. Build one with `Settings.of`.

    A field that is not among a model's defaults keeps the neutral value given here. A model from a file also has the
    digest of its `source`, the fields of its `state`, and a `setting` for each of its own.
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
    source: str = ""
    state: str = ""
    setting: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, model: str = DEFAULT_MODEL, **given: Any) -> Self:
        """The model's defaults, overridden by whatever is given and not None."""
        values = defaults(model, source := given.get("source", ""))
        if source:
            file, own = _model_file().LOADED.get(source), dict(given.get("setting") or {})
            given["setting"] = tuple(_tuned(model, file.SETTINGS if file else own, own).items())
        elif given.get("setting"):
            raise UsageError(f"--setting is for a model from a file: {model} has options of its own, such as --warmup")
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
            values[name] = (
                _DECLARED[name][1].check(name, value, kind) if name in _DECLARED.keys() - {"setting"} else value
            )
        for name, holds, allowed in () if source else _restrictions(model, values):
            if not holds:
                raise UsageError(f"{name} must be {allowed}, not {values[name]!r}")
        return cls(model, **values)

    @classmethod
    def stored(cls, chosen: dict[str, Any]) -> Self:
        """The settings that a snapshot or a journal holds."""
        try:
            return cls.of(**chosen)
        except (ValueError, TypeError) as error:
            raise DataError(f"it is damaged: {error}") from None

    @property
    def kernel(self) -> Kernel:
        if self.source:
            return _model_file().kernel_for_file(self.source, self.state, dict(self.setting))
        return kernel_of(self.model)

    def file(self) -> ModuleType:
        """The module of a model from a file. It raises if the user has not given the file."""
        if not self.kernel.FILE:
            raise UsageError(f"the state was made by a model of your own: give its file with --model {self.model}.py")
        return cast(ModuleType, self.kernel.FILE)

    def under(self, given: dict[str, Any]) -> dict[str, Any]:
        """The arguments of `of` that change only what is given. Nothing carries over to another model or other code."""
        if any(given.get(name, own) != own for name, own in (("model", self.model), ("source", self.source))):
            return given
        own = {"setting": _tuned(self.model, dict(self.setting), given.get("setting", {}))} if self.source else {}
        return self.chosen() | given | own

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
        values = {name: getattr(self, name) for name in defaults(self.model, self.source)}
        own = {"setting": dict(self.setting)} if self.setting else {}
        return {"model": self.model} | {name: value for name, value in values.items() if value != ()} | own

    def differences(self, stored: "Settings") -> str:
        if self.model == stored.model and self.source != stored.source:
            return (
                f"the code of {self.model}.py is not what it was: its digest is {self.source} but was {stored.source}"
            )
        now, before = (asdict(own) | {"setting": dict(own.setting)} for own in (self, stored))
        names = ["model"] if self.model != stored.model else list(now)
        return ", ".join(f"{name} is {now[name]} but was {before[name]}" for name in names if now[name] != before[name])


def defaults(model: str, source: str = "") -> dict[str, Any]:
    """The model's `DEFAULTS`, and then the fallbacks of the options that all models, or all fuzzy ones, have."""
    particular: dict[str, Any] = {"source": "", "state": "", "setting": ()} if source else kernel_of(model).DEFAULTS
    shared = ("on", "repartition_every", "seed") * ("intervals" in particular) + ("warmup", "coverage")
    return particular | {name: _DECLARED[name][1].fallback for name in shared} | {"ahead": ()}


def _restrictions(model: str, values: dict[str, Any]) -> Iterator[tuple[str, bool, str]]:
    period, kernel = values.get("repartition_every", 0), kernel_of(model)
    yield "repartition_every", period == 0 or period >= MIN_WINDOW, f"0 (never) or {MIN_WINDOW} or more"
    if hasattr(kernel, "restrictions"):
        yield from kernel.restrictions(values)


def _model_file() -> Any:
    return import_module("stream_fts.models.model_file")  # It needs numpy, which `--help` does not wait for.


def identify(model: str) -> dict[str, str]:
    """The arguments of `Settings.of` for a value of `--model`. A file is run here, and nowhere else."""
    return dict(_model_file().load(model)) if model.lower().endswith(".py") else {"model": model}


def _tuned(model: str, settings: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A file's settings, with those that are given. Each keeps the type that the file gives it."""
    for name in sorted(given.keys() - settings.keys()):
        raise UsageError(f"model {model} has no setting {name!r}; it has {', '.join(settings) or 'none'}")
    return {name: _as_type(name, given.get(name, usual), type(usual)) for name, usual in settings.items()}


def _as_type(name: str, value: Any, kind: type) -> Any:
    with suppress(ValueError, KeyError):
        number = {"true": True, "false": False}[str(value).lower()] if kind is bool else kind(str(value))
        if abs(number) < (2**63 if kind is int else float("inf")):
            return number
    allowed = {bool: "true or false", int: "a whole number"}.get(kind, "a finite number")
    raise UsageError(f"the setting {name} is {allowed}, not {value!r}")
