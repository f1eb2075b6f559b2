"""What a backtest found. `--json` prints it field by field, and leaves out what is unset."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Self

from msgspec import UNSET, UnsetType

from stream_fts.models.user_features.explanation import FeatureScore
from stream_fts.progress import counted
from stream_fts.stats.accuracy import Breaks, Score

SIGNIFICANCE = 0.05
BETTER, WORSE, UNDECIDED = "better", "worse", "not significant"


@dataclass(frozen=True)
class Figures(Score):
    """A score with its Diebold-Mariano test on squared errors. A positive statistic beats the last price."""

    dm_statistic: float | None
    p_value: float | None

    @property
    def verdict(self) -> str | None:
        if self.p_value is None or self.dm_statistic is None:
            return None
        if self.p_value >= SIGNIFICANCE:
            return UNDECIDED
        return BETTER if self.dm_statistic > 0 else WORSE


@dataclass(frozen=True)
class Step(Figures):
    """The figures for the forecasts of `step` ticks ahead."""

    step: int


@dataclass(frozen=True)
class ModelScore(Figures):
    """One model on one symbol, in a comparison."""

    model: str
    horizon: list[Step] | UnsetType


@dataclass(frozen=True)
class SymbolScore(Figures):
    """The chosen model on one symbol."""

    symbol: str
    ticks: int
    steps_back: int
    breaks: Breaks
    horizon: list[Step] | UnsetType
    comparison: list[ModelScore] | UnsetType = UNSET
    marks: Figures | UnsetType = UNSET
    """Of what stood before each trade: its last mark, or else the forecast."""
    features: list[FeatureScore] | UnsetType = UNSET


@dataclass(frozen=True)
class Overall:
    """How all symbols fared. The mean is over the `scored`: those whose price moved, so that they have a skill."""

    scored: int
    mean_skill: float | None
    better: int
    worse: int

    @classmethod
    def of(cls, scores: Sequence[Figures]) -> Self:
        skills = [score.skill for score in scores if score.skill is not None]
        verdicts = [score.verdict for score in scores]
        return cls(len(skills), fmean(skills) if skills else None, verdicts.count(BETTER), verdicts.count(WORSE))

    def __str__(self) -> str:
        if self.mean_skill is None:
            return "No price moved, so there is no skill"
        return (
            f"Mean skill {self.mean_skill:+.2%} over the {counted(self.scored, 'symbol')} whose price "
            f"moved; significantly better than the last price on {self.better:,}, worse on {self.worse:,}"
        )


@dataclass(frozen=True)
class OverallMarks(Overall):
    """How all symbols' marks fared, and how many were sent."""

    sent: int


@dataclass(frozen=True)
class OverallFeature:
    """The skill that a feature earned, as a mean over the symbols weighted by their scored trades.

    `too_good_on` are the symbols on which it probably holds the answer.
    """

    name: str
    earned: float | None
    too_good_on: list[str]

    @classmethod
    def of(cls, name: str, scores: Sequence[SymbolScore]) -> Self:
        own = [(score, feature) for score in scores for feature in score.features or () if feature.name == name]
        earned = [
            (feature.earned, score.scored) for score, feature in own if feature.earned is not None and score.scored
        ]
        mean = fmean(*zip(*earned, strict=True)) if earned else None
        return cls(name, mean, [score.symbol for score, feature in own if feature.too_good])

    def __str__(self) -> str:
        return f"{self.name}: " + (
            "no price moved" if self.earned is None else f"{self.earned:+.2%}, weighted by trades"
        )


@dataclass(frozen=True)
class Result:
    """A whole run. `scores` come busiest symbol first."""

    settings: dict[str, Any]
    forecasts: int
    symbols: int
    repartitions: dict[str, int]
    overall: Overall
    scores: list[SymbolScore]
    marks: OverallMarks | UnsetType = UNSET
    features: list[OverallFeature] | UnsetType = UNSET

    def by_model(self) -> dict[str, Overall]:
        """How all symbols fared under the chosen model, and under each rival."""
        columns = zip(*(score.comparison or () for score in self.scores), strict=True)
        return {self.settings["model"]: self.overall} | {column[0].model: Overall.of(column) for column in columns}
