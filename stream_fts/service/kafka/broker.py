"""Where the cluster is, how to sign in, and clients that can always be closed."""

import asyncio
import logging
import re
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError

from stream_fts.errors import DataError, UsageError

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
CONNECT_SECONDS = 20.0
CLOSE_SECONDS = 1.0
BATCH_BYTES = 1_000_000
"""Just under the broker's default limit."""
FAULTS = (KafkaError, TimeoutError, ConnectionError)
"""What a broker that is down, slow, or has fenced us looks like."""


class RefusedError(UsageError):
    """The cluster answered, and will not have us as we are set up."""


class _LastComplaint(logging.Handler):
    """aiokafka logs every retry, and keeps the cause of a failed connection out of its exception.

    This keeps its log quiet, and its latest cause at hand.
    """

    cause: BaseException | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.args, tuple) and record.args and isinstance(record.args[-1], BaseException):
            self.cause = record.args[-1]


_complaint = _LastComplaint(logging.WARNING)
logging.getLogger("aiokafka").addHandler(_complaint)
logging.getLogger("aiokafka").propagate = False


@dataclass(frozen=True)
class Broker:
    address: str
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for server in self.address.split(","):
            match = re.fullmatch(r"\s*(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})\s*", server)
            if not match or not 0 < int(match[1]) < 65536:
                # The value is not repeated: a URL pasted here may hold a password.
                raise UsageError("--kafka is HOST:PORT, or several of them with commas between")
        if self.sasl_mechanism and self.sasl_mechanism.upper() not in MECHANISMS:
            raise UsageError(f"--sasl-mechanism is one of {', '.join(MECHANISMS)}")
        if (self.sasl_mechanism or self.sasl_username or self.sasl_password) and not (
            self.sasl_username and self.sasl_password
        ):
            raise UsageError("SASL needs both --sasl-username and STREAM_FTS_SASL_PASSWORD")
        if self.tls_key and not self.tls_cert:
            raise UsageError("--tls-key needs --tls-cert")
        _ = self._options

    @cached_property
    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"bootstrap_servers": self.address.replace(" ", ""), "client_id": "stream-fts"}
        protocol = "PLAINTEXT"
        if self.tls or self.tls_ca or self.tls_cert:
            protocol, options["ssl_context"] = "SSL", self._tls_context()
        if self.sasl_username:
            protocol = f"SASL_{protocol}"
            options["sasl_mechanism"] = (self.sasl_mechanism or "PLAIN").upper()
            options |= {"sasl_plain_username": self.sasl_username, "sasl_plain_password": self.sasl_password}
        return options | {"security_protocol": protocol}

    def _tls_context(self) -> ssl.SSLContext:
        flag = "--tls-ca"
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            flag = "--tls-cert or --tls-key"
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            raise UsageError(f"cannot load {flag} as unencrypted PEM: {error.strerror}") from None
        return context

    def admin(self) -> Any:
        return self._started(AIOKafkaAdminClient(**self._options))

    def consumer(self, **options: Any) -> Any:
        """It starts at the earliest record. `seek_to_beginning` would race with a reset to the latest."""
        options = {"enable_auto_commit": False, "auto_offset_reset": "earliest", **options}
        return self._started(AIOKafkaConsumer(**self._options, isolation_level="read_committed", **options))

    def producer(self, batch_bytes: int = BATCH_BYTES, **options: Any) -> Any:
        return self._started(
            AIOKafkaProducer(**self._options, enable_idempotence=True, max_batch_size=batch_bytes, **options)
        )

    @asynccontextmanager
    async def _started(self, client: Any) -> AsyncIterator[Any]:
        try:
            _complaint.cause = None
            try:
                async with asyncio.timeout(CONNECT_SECONDS):
                    await client.start()
            except KafkaConnectionError:
                raise self._diagnose(_complaint.cause) from None
            yield client
        finally:
            await _close(client)

    def _diagnose(self, cause: BaseException | None) -> Exception:
        kind = type(cause).__name__
        if isinstance(cause, ssl.SSLCertVerificationError):
            return RefusedError(
                f"the certificate of {self.address} is not trusted ({cause.verify_message}): check --tls-ca"
            )
        if "Sasl" in kind:
            return RefusedError(
                f"{self.address} refused the SASL sign-in ({kind}): check the user name, password and --sasl-mechanism"
            )
        if isinstance(cause, ssl.SSLError | KafkaError | ConnectionResetError):
            return ConnectionError(f"{self.address} closed the connection: do the TLS and SASL options fit that port?")
        return ConnectionError(f"nothing answers at {self.address} ({getattr(cause, 'strerror', None) or kind})")


async def _close(client: Any) -> None:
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
            return
        for task in left:
            task.cancel()
        await asyncio.wait(left, timeout=0.02)
        for task in left:
            with suppress(asyncio.CancelledError, asyncio.InvalidStateError):
                task.exception()


def quieten_abandoned_futures() -> None:
    """A client that is dropped leaves failed futures behind. The fault itself is reported once, elsewhere."""

    def handle(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if not isinstance(context.get("exception"), (*FAULTS, asyncio.InvalidStateError)):
            loop.default_exception_handler(context)

    asyncio.get_running_loop().set_exception_handler(handle)


def describe(fault: BaseException) -> str:
    if isinstance(fault, TimeoutError):
        return "the broker did not answer in time"
    return str(fault) or type(fault).__name__


def is_refusal(fault: BaseException) -> bool:
    """Whether trying again with the same settings is pointless."""
    kind = type(fault).__name__
    return isinstance(fault, RefusedError) or "Authorization" in kind or kind == "InvalidSessionTimeoutError"


@asynccontextmanager
async def one_shot() -> AsyncIterator[None]:
    """For commands that do not retry: a fault becomes one clear error, and nothing is left running."""
    quieten_abandoned_futures()
    try:
        yield
    except BrokenPipeError:
        raise  # The reader of standard output has gone, which is no fault of the broker's.
    except FAULTS as fault:
        raise DataError(f"Kafka: {describe(fault)}") from None
    finally:
        await end_stragglers()
