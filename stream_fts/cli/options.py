"""The options that several commands share."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from stream_fts.cli.logs import set_log_format
from stream_fts.errors import UsageError
from stream_fts.limits import DEFAULT_TIMEZONE, MAX_SYMBOLS, MAX_UNPACKED_MB
from stream_fts.runner.catalogue import MODELS
from stream_fts.runner.settings import PARTITIONERS

if TYPE_CHECKING:
    from stream_fts.files.options import ReadOptions
    from stream_fts.marks.settings import Marking
    from stream_fts.service.http.server import Listener
    from stream_fts.service.kafka.broker import Broker
    from stream_fts.start import Start

Json = Annotated[bool, Option("--json", help="Print JSON.")]
Top = Annotated[int, Option(min=1, metavar="N", help="How many of the busiest symbols to show.")]
Symbols = Annotated[list[str] | None, Option(metavar="GLOB", help="Only these symbols. Repeatable.")]
Speed = Annotated[str, Option(metavar="N|max", help="A multiple of market pace, or max.")]
TicksTopic = Annotated[str, Option(metavar="NAME", help="The topic of ticks.")]
ForecastsTopic = Annotated[str, Option(metavar="NAME", help="The topic of forecasts.")]
MarksTopic = Annotated[str, Option(metavar="NAME", help="The topic of marks.")]
KeyHash = Annotated[str, Option(metavar="murmur2|crc32", help="As Java's producer hashes keys, or as librdkafka.")]
FeedUrl = Annotated[str | None, Option(metavar="URL", help="Another scheme, host and port for the vendor's service.")]
Group = Annotated[str, Option(metavar="NAME", help="The consumer group, which also names the state.")]
Partitions = Annotated[int, Option(min=1, max=1000, metavar="N", help="Of the ticks topic, if it has to be created.")]


@dataclass
class ModelSettings:
    model: Annotated[str | None, Option(metavar="NAME", help=f"One of {', '.join(MODELS)}. The default is fts.")] = None
    order: Annotated[int | None, Option(metavar="N", help="How many past ticks a rule looks at.")] = None
    intervals: Annotated[int | None, Option(metavar="N", help="The most fuzzy sets.")] = None
    partitioner: Annotated[str | None, Option(metavar="NAME", help=f"One of {', '.join(PARTITIONERS)}.")] = None
    pso: Annotated[bool | None, Option("--pso/--no-pso", help="Refine the sets by particle swarm.")] = None
    on: Annotated[str | None, Option(metavar="changes|levels", help="What a published method models.")] = None
    without: Annotated[list[str] | None, Option(metavar="PART", help="Leave out fts's tree, groups or linear.")] = None
    repartition_every: Annotated[int | None, Option(metavar="TICKS", help="32768 by default; 0 for never.")] = None
    warmup: Annotated[int | None, Option(metavar="TICKS", help="Before a model speaks; 32 by default.")] = None
    coverage: Annotated[float | None, Option(metavar="SHARE", help="Of the interval; 0.9 by default.")] = None
    seed: Annotated[int | None, Option(metavar="N", help="Seeds the swarm.")] = None


@dataclass
class Model(ModelSettings):
    load_state: Annotated[Path | None, Option(metavar="FILE", help="Start symbols from a saved state.")] = None
    max_symbols: Annotated[int, Option(min=1, max=100_000, metavar="N", help="Held at once.")] = MAX_SYMBOLS

    def start(self, marking: "Marking | None", state: Path | None = None) -> "Start":
        """`state` is a state file that was given as an argument."""
        from stream_fts.start import Start

        if state and self.load_state:
            raise UsageError(f"{state} is a state file, and so is --load-state: give one")
        return Start.of(**vars(replace(self, load_state=state or self.load_state)), marking=marking)


@dataclass
class Marks:
    marks: Annotated[bool, Option("--marks", help="Mark every symbol between its trades.")] = False
    family: Annotated[
        list[str] | None, Option(metavar="GLOB,GLOB...", help="Symbols that inform each other's marks. Repeatable.")
    ] = None
    mark_every: Annotated[float | None, Option(metavar="SECONDS", help="The grid of marks; 1 by default.")] = None

    def marking(self, *, implied: bool = False) -> "Marking | None":
        from stream_fts.marks.settings import Marking

        return Marking.if_wanted(implied or self.marks, self.family, self.mark_every)


@dataclass
class Reading:
    symbol: Symbols = None
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Of times that have none; Asia/Taipei by default.")] = (
        None
    )
    time_column: Annotated[str | None, Option(metavar="NAME|N", help="The column of times.")] = None
    date_column: Annotated[str | None, Option(metavar="NAME|N", help="The column of dates, if apart.")] = None
    price_column: Annotated[str | None, Option(metavar="NAME|N", help="The column of prices.")] = None
    volume_column: Annotated[str | None, Option(metavar="NAME|N", help="The column of volumes.")] = None
    symbol_column: Annotated[str | None, Option(metavar="NAME|N", help="The column of symbols, or A+B for two.")] = None
    name: Annotated[str | None, Option(metavar="SYMBOL", help="For a file with no symbol column.")] = None
    time_format: Annotated[
        str | None, Option(metavar="FORM", help="strftime, HHMMSScc, epoch, wall-epoch, excel, seconds.")
    ] = None
    date_order: Annotated[str | None, Option(metavar="ORDER", help="dmy, mdy, ymd or roc.")] = None
    date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="For times that have no date.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="If not UTF-8, UTF-16 or cp950.")] = None
    spreads: Annotated[bool, Option("--spreads", help="Also read calendar spreads.")] = False
    max_unpacked_mb: Annotated[int, Option(min=1, metavar="MB", help="Of one archive.")] = MAX_UNPACKED_MB

    def options(self, *, quotes: bool) -> "ReadOptions":
        from stream_fts.files.options import ReadOptions

        given = dict(vars(self))
        return ReadOptions(symbols=tuple(given.pop("symbol") or ()), quotes=quotes, **given)


@dataclass
class Cluster:
    kafka: Annotated[str | None, Option(metavar="HOST:PORT", help="The brokers to start from.")] = None
    tls: Annotated[bool, Option("--tls", help="Use TLS, trusting the system's authorities.")] = False
    tls_ca: Annotated[Path | None, Option(metavar="FILE", help="Use TLS, trusting this authority.")] = None
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="A client certificate.")] = None
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its key.")] = None
    sasl_mechanism: Annotated[str | None, Option(metavar="NAME", help="PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.")] = None
    sasl_username: Annotated[str | None, Option(metavar="NAME", help="Sign in with SASL.")] = None
    sasl_password: Annotated[
        str | None, Option(metavar="TEXT", show_default=False, help="Safer in STREAM_FTS_SASL_PASSWORD.")
    ] = None

    def broker(self) -> "Broker":
        if self.kafka is None:
            raise UsageError("say where Kafka is, with --kafka HOST:PORT")
        from stream_fts.service.kafka.broker import Broker

        given = dict(vars(self))
        return Broker(given.pop("kafka"), **given)


@dataclass
class Logs:
    log_format: Annotated[str, Option(metavar="text|json", help="Of all that goes to standard error.")] = "text"

    def __post_init__(self) -> None:
        set_log_format(self.log_format)


@dataclass
class Http:
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="For HTTP; 0 takes a free one.")] = 8000
    host: Annotated[str, Option(metavar="ADDRESS", help="To listen on. There is no sign-in.")] = "127.0.0.1"
    max_metric_symbols: Annotated[int, Option(min=0, metavar="N", help="The busiest get gauges.")] = 5000

    def listener(self, zone: str = DEFAULT_TIMEZONE) -> "Listener":
        from stream_fts.service.http.server import Listener

        return Listener(self.host, self.port, self.max_metric_symbols, zone)
