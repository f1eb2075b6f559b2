"""A consumer option that hands over records as aiokafka parsed them.

aiokafka copies each record into a `ConsumerRecord`, which costs as much as forecasting it. The parsed record
already has `key`, `value` and `offset`. This reaches into aiokafka, which is why its version is pinned;
consumers without the option are not affected.
"""

from typing import Any

from aiokafka.consumer.fetcher import PartitionRecords

_copy = PartitionRecords._consumer_record


def _unchanged(value: bytes | None) -> bytes | None:
    return value


def _record(self: Any, place: Any, record: Any) -> Any:
    return record if self._value_deserializer is _unchanged else _copy(self, place, record)


PartitionRecords._consumer_record = _record
BARE_RECORDS = {"value_deserializer": _unchanged}
