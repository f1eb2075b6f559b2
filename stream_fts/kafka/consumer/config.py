"""The settings of `serve --kafka`."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Self

from stream_fts.errors import UsageError
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.topics import Topics
from stream_fts.kafka.store.owners_topic import GroupMarks
from stream_fts.marks.settings import Marking
from stream_fts.options import MarkOptions, OutputTopicOptions
from stream_fts.state.statefile import Origin

SURPRISES = ("lost-ticks", "damaged-state", "partition-count", "learned-ticks")
LOST_TICKS, DAMAGED_STATE, PARTITION_COUNT, LEARNED_TICKS = SURPRISES
"""What `--accept` can allow. Without it, each stops the service and changes nothing."""


@dataclass(frozen=True)
class GivenMarks:
    """The options of marks that an instance was given. `on` and `topic` are None if nothing says."""

    options: MarkOptions
    on: bool | None
    topic: str | None

    def topic_or_default(self) -> str:
        return self.topic or OutputTopicOptions.marks_topic

    def over(self, group: GroupMarks) -> GroupMarks:
        """What is left out is inherited."""
        if not (group.marking if self.on is None else self.on):
            return GroupMarks()
        given, inherited = Marking.of(self.options) or Marking(), group.marking or Marking()
        marking = Marking(given.families or inherited.families, (given if self.options.mark_every else inherited).every)
        return GroupMarks(marking, self.topic or group.topic or self.topic_or_default())


@dataclass(frozen=True)
class Config:
    """All that a member of a group is told."""

    broker: Broker
    topics: Topics
    partitions: int
    exactly_once: bool
    checkpoint_seconds: float
    session_seconds: float
    accept: tuple[str, ...]
    zone: tzinfo
    symbols: tuple[str, ...]
    given_marks: GivenMarks
    marking: Marking | None = None
    """With `topics.marks`, it is settled anew for each connection."""
    origin: Origin | None = None
    """Where the state of --load-state stood, if it was exported from a group."""

    def with_marks(self, marks: GroupMarks) -> Self:
        return replace(self, marking=marks.marking, topics=replace(self.topics, marks=marks.topic))

    def __post_init__(self) -> None:
        if self.topics.ticks == self.topics.forecasts:
            raise UsageError("--ticks-topic and --forecasts-topic must differ")
        for surprise in self.accept:
            if surprise not in SURPRISES:
                raise UsageError(f"--accept is one of {', '.join(SURPRISES)}, not {surprise!r}")
