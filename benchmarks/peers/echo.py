"""The limit for any aiokafka service: copy each record to another topic, with the same acknowledgements."""

import asyncio
import sys

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.consumer.fetcher import PartitionRecords

# The service's shortcut: no copy of each record.
PartitionRecords._consumer_record = lambda self, place, record: record


async def echo(address: str, source: str, target: str) -> None:
    consumer = AIOKafkaConsumer(source, bootstrap_servers=address, group_id=target, auto_offset_reset="earliest")
    producer = AIOKafkaProducer(bootstrap_servers=address, enable_idempotence=True, max_batch_size=1_000_000)
    async with consumer, producer:
        while True:
            for place, records in (await consumer.getmany(timeout_ms=500)).items():
                batch = producer.create_batch()
                for record in records:
                    while batch.append(timestamp=record.timestamp, key=record.key, value=record.value) is None:
                        await producer.send_batch(batch, target, partition=place.partition)
                        batch = producer.create_batch()
                await producer.send_batch(batch, target, partition=place.partition)


asyncio.run(echo(*sys.argv[1:]))
