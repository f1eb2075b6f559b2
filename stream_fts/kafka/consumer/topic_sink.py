"""The sink that writes the forecasts and marks topics."""

from time import monotonic

from stream_fts.codec.encode import encode_forecasts, encode_marks
from stream_fts.codec.texts import Texts
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.consumer.connection import Connection
from stream_fts.pipeline.output import Output, concatenated
from stream_fts.ticks import Ticks


class TopicSink:
    """It keeps each output until `flush`, since a sink cannot wait for a broker.

    Several partitions may share one. Live, a poll brings each only a few ticks, and encoding and sending cost by the
    call.
    """

    def __init__(self, connection: Connection, sender: Sender) -> None:
        self._topics, self._partitions = connection.config.topics, connection.layout.counts
        self._sender, self._monitor = sender, connection.service.monitor
        self._outputs: list[Output] = []

    def __call__(self, output: Output) -> None:
        self._outputs.append(output)

    async def flush(self, received: float) -> None:
        """Send all that is kept, and then show it. `received` is when its ticks were polled."""
        outputs, self._outputs, topics, monitor = self._outputs, [], self._topics, self._monitor
        if outputs:
            ticks, forecasts = concatenated([(output.ticks, output.messages()) for output in outputs])
            await self._send(topics.forecasts, ticks, encode_forecasts(ticks, forecasts, monitor.settings.model))
            monitor.latency.observe(monotonic() - received, len(ticks))
            monitor.show_forecasts(ticks, forecasts)
        if topics.marks and (
            parts := [output.marks.columns() for output in outputs if output.marks and output.marks.count]
        ):
            ticks, marks = concatenated(parts)
            await self._send(topics.marks, ticks, encode_marks(ticks, marks))
            monitor.show_marks(ticks, marks)

    async def _send(self, topic: str, ticks: Ticks, values: Texts) -> None:
        await self._sender.send_by_symbol(topic, self._partitions[topic], ticks, values)
