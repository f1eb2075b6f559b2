"""The options that several commands share and the Python API lacks. The others are in `stream_fts.options`."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from stream_fts.cli.terminal import log_as_json
from stream_fts.errors import UsageError
from stream_fts.options import GroupOptions, Option, Options, OutputTopicOptions, SecurityOptions

if TYPE_CHECKING:
    from stream_fts.kafka.client.broker import Broker
    from stream_fts.kafka.client.topics import Topics

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Top = Annotated[int, typer.Option(min=1, metavar="N", help="How many of the busiest symbols to show.")]
FeedUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="Another scheme, host and port for the vendor's service.")
]


@dataclass(frozen=True, kw_only=True)
class Cluster(SecurityOptions):
    kafka: Annotated[str | None, Option("The brokers to start from.", "HOST:PORT")] = None

    def broker(self) -> "Broker":
        if self.kafka is None:
            raise UsageError("say where Kafka is, with --kafka HOST:PORT")
        from stream_fts.kafka.client.broker import Broker

        return Broker(self.kafka, self)


@dataclass(frozen=True, kw_only=True)
class Group(GroupOptions):
    def topics(self, outputs: OutputTopicOptions | None = None, *, with_marks: bool = False) -> "Topics":
        from stream_fts.kafka.client.topics import Topics

        outputs = outputs or OutputTopicOptions()
        return Topics(
            self.ticks_topic, outputs.forecasts_topic, self.group, outputs.marks_topic if with_marks else None
        )


@dataclass(frozen=True, kw_only=True)
class NewTopics(Options):
    partitions: Annotated[int, Option("Of the ticks topic, if it has to be created.", "N", 1, 1000)] = 4


@dataclass(frozen=True, kw_only=True)
class Keys(Options):
    key_hash: Annotated[
        str, Option("As Java's producer hashes keys, or as librdkafka.", "NAME", choices=("murmur2", "crc32"))
    ] = "murmur2"


@dataclass(frozen=True, kw_only=True)
class Pace(Options):
    speed: Annotated[str, Option("A multiple of market pace, or max.", "N|max")] = "10"

    def multiple(self) -> float:
        with suppress(ValueError):
            if (speed := float("inf" if self.speed == "max" else self.speed.removesuffix("x"))) > 0:
                return speed
        raise UsageError(f"--speed is a positive multiple of market pace, or max, not {self.speed!r}")


@dataclass(frozen=True, kw_only=True)
class Logs(Options):
    log_format: Annotated[str, Option("Of all that goes to standard error.", "FORMAT", choices=("text", "json"))] = (
        "text"
    )

    def __post_init__(self) -> None:
        if self.log_format == "json":
            log_as_json()
