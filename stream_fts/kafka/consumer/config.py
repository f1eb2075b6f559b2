"""The settings of `serve --kafka`."""

from dataclasses import dataclass
from datetime import tzinfo

from stream_fts.errors import UsageError
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.topics import Topics
from stream_fts.marks.settings import Marking
from stream_fts.state.statefile import Origin

SURPRISES = ("lost-ticks", "damaged-state", "partition-count", "learned-ticks")
LOST_TICKS, DAMAGED_STATE, PARTITION_COUNT, LEARNED_TICKS = SURPRISES
"""What `--accept` can allow. Without it, each stops the service and changes nothing."""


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
    marking: Marking | None = None
    origin: Origin | None = None
    """Where the state of --load-state stood, if it was exported from a group."""

    def __post_init__(self) -> None:
        if self.topics.ticks == self.topics.forecasts:
            raise UsageError("--ticks-topic and --forecasts-topic must differ")
        for surprise in self.accept:
            if surprise not in SURPRISES:
                raise UsageError(f"--accept is one of {', '.join(SURPRISES)}, not {surprise!r}")
