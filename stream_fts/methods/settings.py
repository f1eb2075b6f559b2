"""A model's settings, their defaults for each method, and their checks."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from stream_fts.errors import UsageError

PARTITIONERS = ("grid", "sigma", "kmeans", "fcm", "hedge")

_DEFAULTS: dict[str, dict[str, Any]] = {
    "fts": {"order": 3, "intervals": 7, "partitioner": "fcm", "pso": True, "tree": True}
    | {"groups": True, "linear": True},
    "tvfrg": {"order": 1, "intervals": 7, "partitioner": "fcm", "pso": True},
    "atvf": {"order": 10, "intervals": 7, "partitioner": "grid", "pso": True},
    "frg": {"order": 1, "intervals": 14, "partitioner": "kmeans", "pso": False},
    "hedge": {"order": 4, "intervals": 7, "partitioner": "hedge", "pso": False},
    "tree": {"order": 3, "intervals": 32, "partitioner": "sigma", "pso": False},
    "ar": {"order": 8},
    "last-price": {},
}
_FOR_ALL = {"warmup": 32, "coverage": 0.9}
_FOR_FUZZY = {"on": "changes", "repartition_every": 32_768, "seed": 0}
MODELS = tuple(_DEFAULTS)
MAX_ORDER = 10


@dataclass(frozen=True)
class Settings:
    """Everything, other than the ticks, that a forecast depends on. Build one with `Settings.of`."""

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

    @classmethod
    def of(cls, model: str = "fts", **given: Any) -> Self:
        """The model's defaults, overridden by whatever is given and not None."""
        values = defaults(model)
        for name, value in given.items():
            if value is None:
                continue
            if name not in values:
                raise UsageError(f"model {model} has no setting {name!r}; it has {', '.join(values)}")
            expected = type(values[name])
            if type(value) is not expected:
                raise UsageError(f"{name} must be of type {expected.__name__}, not {value!r}")
            values[name] = value
        settings = cls(model, **values)
        settings._check()
        return settings

    def chosen(self) -> dict[str, Any]:
        """The arguments of `of` that give these settings."""
        return {"model": self.model} | {name: getattr(self, name) for name in defaults(self.model)}

    def differences(self, stored: "Settings") -> str:
        mine, theirs = asdict(self), asdict(stored)
        names = ["model"] if self.model != stored.model else [field.name for field in fields(self)]
        return ", ".join(f"{n} is {mine[n]} but was {theirs[n]}" for n in names if mine[n] != theirs[n])

    def _check(self) -> None:
        self._require("warmup", 2 <= self.warmup <= 1_000_000, "2 to 1,000,000 ticks")
        self._require("coverage", 0.5 <= self.coverage <= 0.99, "0.5 to 0.99")
        self._require("order", 1 <= self.order <= MAX_ORDER, f"1 to {MAX_ORDER}")
        if "intervals" not in _DEFAULTS[self.model]:
            return
        self._require("intervals", 2 <= self.intervals <= 32, "2 to 32")
        self._require("partitioner", self.partitioner in PARTITIONERS, f"one of {', '.join(PARTITIONERS)}")
        self._require("on", self.on in ("changes", "levels"), "changes or levels")
        self._require("seed", 0 <= self.seed < 2**63, "0 to 2**63 - 1")
        period = self.repartition_every
        self._require("repartition_every", period == 0 or 128 <= period <= 10**12, "0 (never) or 128 to 10**12")
        if self.model == "fts":
            self._require("on", self.on == "changes", "changes for fts")
            self._require("intervals", self.intervals in (3, 5, 7, 9), "3, 5, 7 or 9 for fts")
            deepest = 4 if self.intervals <= 5 else 3
            self._require("order", self.order <= deepest, f"1 to {deepest} for fts with {self.intervals} sets")

    def _require(self, name: str, holds: bool, allowed: str) -> None:
        if not holds:
            raise UsageError(f"{name} must be {allowed}, not {getattr(self, name)!r}")


def defaults(model: str) -> dict[str, Any]:
    if model not in _DEFAULTS:
        raise UsageError(f"unknown model {model!r}: choose from {', '.join(MODELS)}")
    own = _DEFAULTS[model]
    return own | (_FOR_FUZZY if "intervals" in own else {}) | _FOR_ALL
