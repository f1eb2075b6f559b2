"""All that reaches into aiokafka's private parts, which is why its version is pinned. Other clients are spared."""

import asyncio
import logging
import weakref
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from time import monotonic
from typing import Any

import aiokafka.client
import aiokafka.consumer.fetcher
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import for_code
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.memory_records import MemoryRecords

from stream_fts.service.kafka.faults import FAULTS, is_refusal
from stream_fts.service.kafka.fetched import Fetched, unpack

CLIENT_ID = "stream-fts"
HANDSHAKE_SECONDS, CLOSE_SECONDS = 5.0, 1.0
_SMALL_FETCH_BYTES = 2000
"""Up to this, aiokafka's objects cost less than a kernel's arrays."""
_copy, _unpack_records = PartitionRecords._consumer_record, PartitionRecords._unpack_records
_create_conn = aiokafka.client.create_conn
_connections: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _unchanged(data: bytes | None) -> bytes | None:
    return data


BARE_RECORDS = {"value_deserializer": _unchanged}
"""A consumer option that skips the copy of each parsed record, which costs as much as forecasting it."""
WHOLE_FETCHES = BARE_RECORDS | {"key_deserializer": _unchanged}
"""The same, and where it can, `getmany` gives one `Fetched` for a partition in place of its records."""


def _record(self: Any, place: Any, record: Any) -> Any:
    return record if self._value_deserializer is _unchanged else _copy(self, place, record)


class _WithData:
    """aiokafka's reader of a fetch, with the bytes that it reads."""

    def __init__(self, data: bytes) -> None:
        self.data, reader = data, MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = reader.has_next, reader.next_batch, reader.size_in_bytes


def _records(self: Any) -> Iterator[Any]:
    return _whole(self) if self._key_deserializer is _unchanged else _unpack_records(self)


def _whole(self: Any) -> Iterator[Any]:
    data, offset = self._records.data, self.next_fetch_offset

    def records() -> list[Any]:
        batches = iter(MemoryRecords(data).next_batch, None)
        return [record for batch in batches for record in batch if record.offset >= offset]

    if len(data) > _SMALL_FETCH_BYTES and (whole := unpack(data, offset, records)):
        fetched, self.next_fetch_offset = whole
        yield fetched
    else:
        yield from _unpack_records(self)


async def fetch(consumer: Any, **options: int) -> dict[TopicPartition, Fetched]:
    """`getmany`, for a consumer of WHOLE_FETCHES."""
    fetches = (await consumer.getmany(**options)).items()
    return {place: own[0] if isinstance(own[0], Fetched) else Fetched.of(own) for place, own in fetches}


async def connect(host: str, port: int, **options: Any) -> Any:
    """A connection that gives up soon on a broker that hangs, and that never makes one create a topic."""
    if options.get("client_id") != CLIENT_ID:
        return await _create_conn(host, port, **options)
    async with asyncio.timeout(HANDSHAKE_SECONDS):
        connection = await _create_conn(host, port, **options)
    send = weakref.WeakMethod(connection.send)

    def send_without_creating(request: Any, *arguments: Any, **named: Any) -> Any:
        if isinstance(request, MetadataRequest):
            request._allow_auto_topic_creation = False
        return send()(request, *arguments, **named)  # type: ignore[misc]

    connection.send = send_without_creating
    _connections.add(connection)
    return connection


PartitionRecords._consumer_record, PartitionRecords._unpack_records = _record, _records
aiokafka.consumer.fetcher.MemoryRecords, aiokafka.client.create_conn = _WithData, connect


class Complaints(logging.Handler):
    """aiokafka logs every retry, and keeps their causes out of its exceptions. This keeps its log quiet, and them."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.cause: BaseException | None = None
        self._refused_write = (-float("inf"), "")

    def emit(self, record: logging.LogRecord) -> None:
        match record.args:
            case (TopicPartition() as place, type() as error):
                self._refused_write = monotonic(), f"{place.topic} partition {place.partition} answers {error.__name__}"
            case (*_, BaseException() as cause):
                self.cause = cause

    def refused_write(self) -> str | None:
        """The partition that has just refused a write, and why."""
        when, what = self._refused_write
        return what if monotonic() - when < 10 else None


complaints = Complaints()
logging.getLogger("aiokafka").addHandler(complaints)
logging.getLogger("aiokafka").propagate = False


class Admin(AIOKafkaAdminClient):  # type: ignore[misc]
    """aiokafka's asks one broker at random, once. This goes on to the others."""

    async def _send_request(self, request: Any, node_id: int | None = None) -> Any:
        return await self._in_turn(lambda node: self._client.send(node_id or node, request))

    async def _send_to_controller(self, request: Any) -> Any:
        def send(node: int) -> Any:
            controller = self._client.cluster.controller
            return self._client.send(controller.nodeId if controller and not tried else node, request)

        tried: list[int] = []
        return await self._in_turn(send, tried)

    async def _in_turn(self, send: Callable[[int], Awaitable[Any]], tried: list[int] | None = None) -> Any:
        tried = [] if tried is None else tried
        nodes = [broker.nodeId for broker in self._client.cluster.brokers()]
        *others, last = sorted(nodes, key=lambda node: (node, 0) not in self._client._conns) * (1 + (len(nodes) > 1))
        for node in others:
            try:
                return await send(node)
            except FAULTS as fault:
                if is_refusal(fault):
                    raise
                tried.append(node)
        return await send(last)

    async def log_end(self, place: TopicPartition, leader: int) -> int:
        """Where the leader's log ends, with what is not yet replicated. Replica -2 is Kafka's name for a tool."""
        request = OffsetRequest(-2, 0, [(place.topic, [(place.partition, -1)])])
        _, code, _, offset = (await self._client.send(leader, request)).topics[0][1][0]
        if code:
            raise for_code(code)(place.topic)
        return int(offset)


def never_expire_batches(producer: Any) -> None:
    """A batch that waits for a leader would be dropped after one request's time, and leave a hole."""
    producer._message_accumulator._batch_ttl = float("inf")


def batch_options(producer: Any) -> dict[str, Any]:
    """What a batch of our own making must know of its producer."""
    size, transactions = producer._message_accumulator._batch_size, producer._txn_manager
    return {"most_bytes": size, "transactional": transactions.transactional_id is not None}


def raise_group_errors(consumer: Any) -> None:
    """Errors in joining a group are kept for the next poll, and there is none without partitions."""
    consumer._coordinator.check_errors()


async def close(client: Any) -> None:
    """`stop` waits for ever for a broker that is down, so it gets a moment and then loses its sockets."""
    stopping = asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close())
    stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
    try:
        await asyncio.wait([stopping], timeout=CLOSE_SECONDS)
    finally:
        stopping.cancel()
        connections = getattr(client, "client", None) or client._client
        for connection in list(connections._conns.values()):
            connection.close()


async def end_stragglers() -> None:
    """Cancel what closed clients left running. Some of aiokafka's tasks outlive a first cancellation."""
    for _ in range(10):
        frames = {task: getattr(task.get_coro(), "cr_frame", None) for task in asyncio.all_tasks()}
        left = [task for task, frame in frames.items() if frame and frame.f_globals["__name__"].startswith("aiokafka")]
        if not left:
            break
        for task in left:
            task.cancel()
        await asyncio.wait(left, timeout=0.02)
        for task in left:
            with suppress(asyncio.CancelledError, asyncio.InvalidStateError):
                task.exception()
    for connection in list(_connections):
        if connection._loop is asyncio.get_running_loop():
            connection._on_close_cb = None
            connection.close()


def quieten_abandoned_futures() -> None:
    """A client that is dropped leaves failed futures behind. The fault itself is reported once, elsewhere."""

    def handle(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        abandoned = isinstance(context.get("exception"), (*FAULTS, asyncio.InvalidStateError))
        if not abandoned and not context["message"].startswith("Unclosed AIOKafka"):
            loop.default_exception_handler(context)

    asyncio.get_running_loop().set_exception_handler(handle)
