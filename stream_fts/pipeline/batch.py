"""What a source gives the pipeline: ticks, and what became of the messages that gave none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from stream_fts.jit import Floats, Mask
from stream_fts.pipeline.deduplication import Deduplicator
from stream_fts.ticks import Ticks, is_clock, matches

NO_TRADE, REPEAT, NOT_SELECTED, LEARNED = "no trade", "repeat", "not selected", "already learned"
"""Why the pipeline passes over a tick."""
TOO_MANY_SYMBOLS = "too_many_symbols"
"""Why it rejects one."""


class Rejection(NamedTuple):
    """Why a message is a dead letter: a label for the metric, and words for a person."""

    reason: str
    detail: str


@dataclass(slots=True)
class Batch:
    """Ticks in order. Messages are known by their index, and one message may hold several ticks, or none."""

    ticks: Ticks
    origins: Sequence[int]
    """The message of each tick."""
    rejected: list[tuple[int, Rejection]] = field(default_factory=list)
    """The messages that are bad input."""
    passed_over: list[tuple[int, str]] = field(default_factory=list)
    """The valid messages that are not to be forecast, each with the reason."""
    tags: Floats | None = None
    """A row for each message. If its trade may come twice, the channel and the day's total volume; otherwise zeros."""
    messages: Sequence[bytes | None] = ()
    """The messages themselves, at least if the decoder rejected any."""

    @classmethod
    def of(cls, ticks: Ticks) -> Self:
        """A batch from a source that has no messages, such as a file."""
        return cls(ticks, range(len(ticks)))

    def pass_over(self, rows: Mask, reason: str) -> Self:
        if not rows.any():
            return self
        origins = np.array(self.origins)
        passed_over = self.passed_over + [(origin, reason) for origin in origins[rows].tolist()]
        return replace(self, ticks=self.ticks[~rows], origins=origins[~rows].tolist(), passed_over=passed_over)

    def reject(self, rejections: dict[int, Rejection]) -> Self:
        """Reject these rows."""
        kept, origins = np.ones(len(self.ticks), bool), np.array(self.origins)
        kept[list(rejections)] = False
        rejected = self.rejected + [(self.origins[row], rejection) for row, rejection in rejections.items()]
        return replace(self, ticks=self.ticks[kept], origins=origins[kept].tolist(), rejected=rejected)

    def selected(self, globs: tuple[str, ...]) -> Self:
        """Pass over the symbols that `--symbol` leaves out."""
        if not globs:
            return self
        left_out = [not (matches(name, globs) or is_clock(name)) for name in self.ticks.names]
        return self.pass_over(self.ticks.of_symbols(left_out), NOT_SELECTED)

    def deduplicated(self, deduplicator: Deduplicator) -> Self:
        """Pass over the trades that have already come on another channel."""
        if self.tags is None:
            return self
        tags = self.tags if self.origins == range(len(self.tags)) else self.tags[self.origins]
        return self.pass_over(deduplicator.duplicates(self.ticks, tags), REPEAT)
