"""Every workaround for aiokafka 0.14, each with the fault that it is for.

They reach into aiokafka's private parts, which is why its minor version is pinned. They are subclasses, or act on our
own instances, so other users of aiokafka in the same process are not affected.
"""

import asyncio
import logging
import threading
import weakref
from collections import OrderedDict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from time import monotonic
from typing import Any

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import AIOKafkaConnection, create_conn
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.errors import KafkaConnectionError, for_code
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from stream_fts.kafka.client.compression import plain_parts
from stream_fts.kafka.client.faults import FAULTS, is_refusal
from stream_fts.kafka.client.record_batches import Fetched, read_batches

HANDSHAKE_SECONDS, CLOSE_SECONDS = 5.0, 1.0
SMALL_FETCH_BYTES = 6000
"""Up to this size, an object for each record costs less than reading and decoding in columns."""
POLL_BYTES = 8 << 20
"""Once a poll has unpacked so much, the other partitions wait for the next. With less, a backlog drains more slowly."""
PREFETCH_BACKOFF_SECONDS = 2.0
"""Fault: once a partition's records have waited 0.1 s, the others are fetched without it. If they are idle, the broker
holds that request for half a second, and the busy partition cannot be fetched meanwhile."""
REFUSAL_SECONDS = 10
"""A write that was refused longer ago is not taken for the cause of a stall."""

_connections: "weakref.WeakSet[Any]" = weakref.WeakSet()


class _Connection(AIOKafkaConnection):  # type: ignore[misc]
    """Fault: a metadata request always lets the broker create the topic, with its defaults. No option says no."""

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            request._allow_auto_topic_creation = False
        return super().send(request, expect_response)


class _Client(AIOKafkaClient):  # type: ignore[misc]
    """Fault: each step of a handshake may take the whole request timeout, and meanwhile holds the one lock that all of
    a client's connections need. So a single broker that hangs blocks the way to the others."""

    last_fetch: Any = None

    async def bootstrap(self) -> None:
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                await super().bootstrap()
        except TimeoutError as error:
            logged_errors.cause = error
            raise KafkaConnectionError(f"Unable to bootstrap from {self.hosts}") from error
        # Fault: a refused bearer token passes for accepted, and the broker's next error for a cluster of no brokers.
        if not self.cluster.brokers():
            logged_errors.cause = KafkaConnectionError(f"{self.hosts} names no broker")
            raise logged_errors.cause

    @property
    def _get_conn_lock(self) -> Any:
        return _held_briefly(super()._get_conn_lock)

    async def _get_conn(self, *arguments: Any, **named: Any) -> Any:
        connection = await super()._get_conn(*arguments, **named)
        if type(connection) is AIOKafkaConnection:
            connection.__class__ = _Connection
            _connections.add(connection)
        return connection

    async def send(self, node_id: int, request: Any, **named: Any) -> Any:
        response = await super().send(node_id, request, **named)
        if isinstance(request, FetchRequest):
            self.last_fetch = response
        return response


@asynccontextmanager
async def _held_briefly(lock: asyncio.Lock) -> AsyncIterator[None]:
    async with lock, asyncio.timeout(HANDSHAKE_SECONDS):
        yield


async def probe(host: str, port: int, **options: Any) -> None:
    """Shake hands with one broker, or raise."""
    async with asyncio.timeout(HANDSHAKE_SECONDS):
        (await create_conn(host, port, **options)).close()


class _TransactionManager(TransactionManager):  # type: ignore[misc]
    """Fault: after 2^31 records on a partition the sequence number turns negative. Kafka's wraps to 0."""

    def increment_sequence_number(self, tp: TopicPartition, increment: int) -> None:
        super().increment_sequence_number(tp, increment)
        self._sequence_numbers[tp] %= 2**31


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    """Fault: a batch that waits for a leader is dropped after one request's time, which leaves a hole in the
    sequence."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.client.__class__ = _Client  # aiokafka makes its client itself, and takes no class for it.
        self._message_accumulator._batch_ttl = float("inf")
        self._txn_manager.__class__ = _TransactionManager

    def batch_options(self) -> dict[str, Any]:
        """What a `RecordBatch` must know of its producer."""
        size, transactions = self._message_accumulator._batch_size, self._txn_manager
        return {"most_bytes": size, "transactional": transactions.transactional_id is not None}


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    """Cost: every parsed record is copied into a second object, which takes as long as forecasting it.

    So these records are the parser's own, with no `topic` or `partition`. With `whole_fetches`, use `fetch`.
    """

    def __init__(self, *, whole_fetches: bool = False, **options: Any) -> None:
        super().__init__(**options)
        self._client.__class__, self._whole_fetches = _Client, whole_fetches

    async def start(self) -> None:
        await super().start()
        self._fetcher._records = _FetchResults(self._client, in_columns=self._whole_fetches)
        if self._whole_fetches:
            self._fetcher._prefetch_backoff = PREFETCH_BACKOFF_SECONDS

    async def fetch(self, **options: int) -> dict[TopicPartition, Fetched]:
        """`getmany`, with no object for each record where the batch reader can do without."""
        self._fetcher._records.room = POLL_BYTES
        fetches = (await self.getmany(**options)).items()
        return {tp: items[0] if isinstance(items[0], Fetched) else Fetched.of(items) for tp, items in fetches}

    def raise_group_errors(self) -> None:
        """Fault: errors in joining a group are kept for the next poll, and there is none without partitions."""
        self._coordinator.check_errors()


class _FetchResults(OrderedDict[TopicPartition, Any]):
    """The table in which a fetcher puts each partition's result, straight after its `client` has had the response."""

    def __init__(self, client: _Client, *, in_columns: bool) -> None:
        super().__init__()
        self._client, self.in_columns = client, in_columns
        self.room = float("inf")
        """The bytes that the present poll may still unpack."""

    def __setitem__(self, tp: TopicPartition, result: Any) -> None:
        if isinstance(result, FetchResult):
            records = result._partition_records
            records._consumer_record = lambda tp, record: record
            records._contains_abort_marker = _is_abort_marker
            partitions = dict(self._client.last_fetch.topics)[tp.topic]
            (data,) = (fields[-1] for fields in partitions if fields[0] == tp.partition)
            result.getall = _Parts(weakref.proxy(result), weakref.proxy(self), data).take
        super().__setitem__(tp, result)


def _is_abort_marker(control_batch: Any) -> bool:
    """Fault: a control batch that compaction has emptied raises an error, at every fetch. Java's client skips it."""
    record = next(control_batch, None)
    return record is not None and bool(ControlRecord.parse(record.key) == ABORT_MARKER)


class _Parts:
    """Fault: a compressed batch is unpacked whole, whatever it holds, and a poll is bounded only by its records."""

    def __init__(self, result: Any, table: _FetchResults, data: bytes) -> None:
        self._result, self._table, self._parts = result, table, plain_parts(data)
        self._next: bytes | None = None

    def take(self, max_records: None = None) -> list[Any]:
        """`FetchResult.getall`, a part at a time. aiokafka reads a small one, and any that our reader declines."""
        result, taken = self._result, list[Any]()
        if not result.check_assignment(result._topic_partition) or self._table.room <= 0:
            return []
        records = result._partition_records
        part = self._next or next(self._parts, None)
        while part and not taken:
            offset = records.next_fetch_offset
            self._table.room -= len(part)
            if self._table.in_columns and len(part) > SMALL_FETCH_BYTES and (whole := read_batches(part, offset)):
                taken, records.next_fetch_offset = [whole[0]], whole[1]
            else:
                records._records = MemoryRecords(part)
                taken = list(records._unpack_records())
                # The first parts of a batch may lie before the offset that was asked for.
                records.next_fetch_offset = max(offset, records.next_fetch_offset)
            part = self._next = next(self._parts, None)
        result._update_position()
        if not part:
            result._partition_records = records._records_iterator = None
        return taken


class Admin(AIOKafkaAdminClient):  # type: ignore[misc]
    """Fault: a request goes to one broker at random, once. This goes on to the others."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._client.__class__ = _Client

    async def _send_request(self, request: Any, node_id: int | None = None) -> Any:
        return await self._in_turn(lambda node: self._client.send(node if node_id is None else node_id, request))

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

    async def log_end(self, tp: TopicPartition, leader: int) -> int:
        """Where the leader's log ends, with what is not yet replicated. Replica -2 is Kafka's name for a tool."""
        request = OffsetRequest(-2, 0, [(tp.topic, [(tp.partition, -1)])])
        _, code, _, offset = (await self._client.send(leader, request)).topics[0][1][0]
        if code:
            raise for_code(code)(tp.topic)
        return int(offset)


class _LoggedErrors(threading.local):
    """Fault: why a connection failed, or a write is retried, is logged and is in no exception. This has the latest."""

    cause: BaseException | None = None
    refusal = (-float("inf"), "")

    def refused_write(self) -> str | None:
        """The partition that has just refused a write, and why."""
        when, what = self.refusal
        return what if monotonic() - when < REFUSAL_SECONDS else None


logged_errors = _LoggedErrors()


class _LogReader(logging.Handler):
    """It is attached while any of our clients runs, and changes nothing that is printed."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._logger, self._clients, self._counting = logging.getLogger("aiokafka"), 0, threading.Lock()

    @contextmanager
    def attached(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, clients: int) -> None:
        with self._counting:
            self._clients += clients
            (self._logger.addHandler if self._clients else self._logger.removeHandler)(self)

    def emit(self, record: logging.LogRecord) -> None:
        match record.args:
            case (TopicPartition() as tp, type() as error):
                logged_errors.refusal = monotonic(), f"{tp.topic} partition {tp.partition} answers {error.__name__}"
            case (*_, BaseException() as cause):
                logged_errors.cause = cause
        # Python prints a record that finds no handler. This one must not count as one.
        logger: logging.Logger | None = logging.getLogger(record.name)
        while logger and logger.handlers in ([], [self]):
            logger = logger.parent if logger.propagate else None
        if not logger and logging.lastResort:
            logging.lastResort.handle(record)


log_reader = _LogReader()


async def close(client: Any) -> None:
    """Fault: `stop` waits for ever on a broker that is down. So it gets a moment, and then loses its sockets."""
    stopping = asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close())
    stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
    try:
        await asyncio.wait([stopping], timeout=CLOSE_SECONDS)
    finally:
        stopping.cancel()
        connections = getattr(client, "client", None) or client._client
        for connection in list(connections._conns.values()):
            connection.close()


async def cancel_leftover_tasks() -> None:
    """Fault: a client that was cut off leaves tasks behind, and some outlive a first cancellation.

    This ends all of aiokafka's tasks on the running loop, so that loop must be ours alone.
    """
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


def ignore_abandoned_futures() -> None:
    """Fault: such a client also leaves failed futures, which the loop would log. Their cause is reported elsewhere."""

    def handle(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        abandoned = isinstance(context.get("exception"), (*FAULTS, asyncio.InvalidStateError))
        if not abandoned and not context["message"].startswith("Unclosed AIOKafka"):
            loop.default_exception_handler(context)

    asyncio.get_running_loop().set_exception_handler(handle)
