"""A model's settings, and their checks."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from stream_fts.errors import UsageError
from stream_fts.limits import MAX_ORDER
from stream_fts.runner.catalogue import method_of

PARTITIONERS = ("grid", "sigma", "kmeans", "fcm", "hedge")

_FOR_ALL = {"warmup": 32, "coverage": 0.9}
_FOR_FUZZY = {"on": "changes", "repartition_every": 32_768, "seed": 0}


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
        method = method_of(self.model)
        if "intervals" in method.DEFAULTS:
            self._check_sets()
        if hasattr(method, "restrictions"):
            for restriction in method.restrictions(self.chosen()):
                self._require(*restriction)

    def _check_sets(self) -> None:
        self._require("intervals", 2 <= self.intervals <= 32, "2 to 32")
        self._require("partitioner", self.partitioner in PARTITIONERS, f"one of {', '.join(PARTITIONERS)}")
        self._require("on", self.on in ("changes", "levels"), "changes or levels")
        self._require("seed", 0 <= self.seed < 2**63, "0 to 2**63 - 1")
        period = self.repartition_every
        self._require("repartition_every", period == 0 or 128 <= period <= 10**12, "0 (never) or 128 to 10**12")

    def _require(self, name: str, holds: bool, allowed: str) -> None:
        if not holds:
            raise UsageError(f"{name} must be {allowed}, not {getattr(self, name)!r}")


def defaults(model: str) -> dict[str, Any]:
    own: dict[str, Any] = method_of(model).DEFAULTS
    return own | (_FOR_FUZZY if "intervals" in own else {}) | _FOR_ALL
