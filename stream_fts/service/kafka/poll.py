"""What one poll brought, from its records to the messages that answer them."""

from stream_fts.engine.batch import Said, joined
from stream_fts.service.kafka.fetched import Fetched
from stream_fts.service.kafka.partition import Partition, Shared
from stream_fts.wire.encode import encode_forecasts, encode_marks


async def answer(shared: Shared, fetches: dict[Partition, Fetched], received: float) -> None:
    """Forecast for partitions that have one `output`.

    They are decoded, encoded and sent as one batch, since live each has a few ticks and those steps cost by the call.
    """
    topics, counts, monitor = shared.config.topics, shared.layout.counts, shared.forecaster.monitor
    forecasts: list[Said] = []
    marks: list[Said] = []
    parts = shared.decoder.decode_together([fetched.values for fetched in fetches.values()])
    for (partition, fetched), decoded in zip(fetches.items(), parts, strict=True):
        if own := await partition.forecast(fetched, decoded):
            forecasts.append((own.ticks, own.records))
            if own.marks and own.marks.count:
                marks.append(own.marks.gather())
    output = next(iter(fetches)).output
    if forecasts:
        ticks, records = joined(forecasts)
        values = encode_forecasts(ticks, records, monitor.settings.model)
        await output.send_by_symbol(topics.forecasts, counts[topics.forecasts], ticks, values)
        monitor.show(ticks, records, received)
    if marks and topics.marks:
        ticks, records = joined(marks)
        await output.send_by_symbol(topics.marks, counts[topics.marks], ticks, encode_marks(ticks, records))
        monitor.show_marks(ticks, records)
    await shared.owners.publish()
