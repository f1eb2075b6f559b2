"""What a backtest found. `--json` prints it field by field, and leaves out what is unset."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import Any, Self

from msgspec import UNSET, UnsetType

from stream_fts.models.ahead.store import AheadScore
from stream_fts.models.explanations.forecast import FeatureScore
from stream_fts.progress import counted
from stream_fts.stats.accuracy import SIGNIFICANCE, Breaks, Score

ENOUGH_TICKS = 100
"""Scored ones, for a symbol to count in a headline. The skill of a handful can be anything."""
BETTER, WORSE, UNDECIDED = "better", "worse", "not significant"


@dataclass(frozen=True)
class Tested:
    """A Diebold-Mariano test on squared errors. The statistic is positive if the first of the two is the better."""

    dm_statistic: float | None
    p_value: float | None

    @property
    def verdict(self) -> str | None:
        if self.p_value is None or self.dm_statistic is None:
            return None
        return UNDECIDED if self.p_value >= SIGNIFICANCE else BETTER if self.dm_statistic > 0 else WORSE


@dataclass(frozen=True)
class Figures(Tested, Score):
    """A score, with its test against the last price."""


@dataclass(frozen=True)
class Lead(Tested):
    """The Diebold-Mariano test of the `best` model of a comparison against the `next`."""

    best: str
    next: str

    def __str__(self) -> str:
        how = "significantly" if self.verdict == BETTER else "not significantly"
        return f"{self.best} is the best, and {how} better than the next, {self.next}"


@dataclass(frozen=True)
class OverallLead:
    """The two models with the best mean skills, and on how many `symbols` the first is significantly so."""

    best: str
    next: str
    symbols: int
    better: int
    worse: int

    def __str__(self) -> str:
        return (
            f"Of the models compared, {self.best} has the best mean skill. It is significantly better than the next, "
            f"{self.next}, on {self.better:,} of {counted(self.symbols, 'symbol')}, and worse on {self.worse:,}"
        )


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
class Openings(Breaks):
    """How marks fared on symbols' first trades of sessions. Errors are shares of the price, so that they add up."""

    coverage: float | None

    def __str__(self) -> str:
        covered = "none had an interval" if self.coverage is None else f"the intervals covered {self.coverage:.1%}"
        return (
            f"At {counted(self.count, 'opening')} of a symbol's session, RMSE was {self.rmse:.3%} of the price against "
            f"the last price's {self.last_price_rmse:.3%}, and {covered}"
        )


@dataclass(frozen=True)
class SymbolScore(Figures):
    """The chosen model on one symbol."""

    symbol: str
    ticks: int
    steps_back: int
    breaks: Breaks
    horizon: list[Step] | UnsetType
    comparison: list[ModelScore] | UnsetType = UNSET
    lead: Lead | UnsetType = UNSET
    marks: Figures | UnsetType = UNSET
    """Of what stood before each trade: its last mark, or else the forecast."""
    mark_openings: Openings | UnsetType = UNSET
    features: list[FeatureScore] | UnsetType = UNSET
    ahead: list[AheadScore] | UnsetType = UNSET


@dataclass(frozen=True)
class Headline:
    """The skill of the `symbols` that have at least `least_ticks` scored, and whose price moved."""

    least_ticks: int
    symbols: int
    mean_skill: float | None
    median_skill: float | None

    @classmethod
    def of(cls, scores: Sequence[Score | AheadScore]) -> Self:
        skills = [score.skill for score in scores if score.skill is not None and score.scored >= ENOUGH_TICKS]
        return cls(ENOUGH_TICKS, len(skills), fmean(skills) if skills else None, median(skills) if skills else None)

    def __str__(self) -> str:
        if not self.symbols:
            return f"No symbol whose price moved has {self.least_ticks} scored ticks, so a mean skill would say little"
        if self.symbols == 1:
            return f"Skill {self.mean_skill:+.2%} on the one symbol with {self.least_ticks} scored ticks or more"
        return (
            f"Mean skill {self.mean_skill:+.2%} and median {self.median_skill:+.2%} over the "
            f"{counted(self.symbols, 'symbol')} with {self.least_ticks} scored ticks or more"
        )


@dataclass(frozen=True)
class Overall:
    """How all symbols fared. `mean_skill` is over the `scored`: all whose price moved, however few their ticks."""

    scored: int
    mean_skill: float | None
    better: int
    worse: int
    headline: Headline

    @classmethod
    def of(cls, scores: Sequence[Figures]) -> Self:
        skills = [score.skill for score in scores if score.skill is not None]
        better, worse = (sum(score.verdict == verdict for score in scores) for verdict in (BETTER, WORSE))
        return cls(len(skills), fmean(skills) if skills else None, better, worse, Headline.of(scores))

    def __str__(self) -> str:
        if self.mean_skill is None:
            return "No price moved, so there is no skill"
        if self.scored == 1:
            outcome = "Significantly better than" if self.better else "Worse than" if self.worse else "A tie with"
            return f"{self.headline}.\n{outcome} the last price"
        return (
            f"{self.headline}.\nOf the {counted(self.scored, 'symbol')} whose price moved, significantly better than "
            f"the last price on {self.better:,}, worse on {self.worse:,}"
        )


@dataclass(frozen=True)
class OverallAhead(Headline):
    """One horizon. `coverage` is the mean over the same symbols."""

    seconds: float
    coverage: float | None

    @classmethod
    def of_horizon(cls, seconds: float, scores: Sequence[SymbolScore]) -> Self:
        own = [ahead for score in scores for ahead in score.ahead or () if ahead.seconds == seconds]
        shares = [ahead.coverage or 0.0 for ahead in own if ahead.skill is not None and ahead.scored >= ENOUGH_TICKS]
        return cls(**vars(Headline.of(own)), seconds=seconds, coverage=fmean(shares) if shares else None)


@dataclass(frozen=True)
class Period:
    """`scored` counts the trades of all symbols. The rest is over the `symbols` that have enough of them in it."""

    period: str
    scored: int
    symbols: int
    mean_skill: float | None
    median_skill: float | None
    coverage: float | None
    mark_skill: float | None


@dataclass(frozen=True)
class OverallMarks(Overall):
    """How all symbols' marks fared, and how many were sent."""

    sent: int
    openings: Openings

    def __str__(self) -> str:
        return super().__str__() + (f".\n{self.openings}" if self.openings.count else "")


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
    ahead: list[OverallAhead] | UnsetType = UNSET
    periods: dict[str, list[Period]] = field(default_factory=dict)
    """By hour of the day, by day and by session, and for daily data by month and by year."""
    lead: OverallLead | UnsetType = UNSET

    def by_model(self) -> dict[str, Overall]:
        """How all symbols fared under the chosen model, and under each rival."""
        columns = zip(*(score.comparison or () for score in self.scores), strict=True)
        return {self.settings["model"]: self.overall} | {column[0].model: Overall.of(column) for column in columns}
