"""Where the cluster is, how to sign in, and clients that can always be closed."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import KafkaConnectionError, KafkaError

from stream_fts.errors import DataError, UsageError
from stream_fts.service.kafka import internals
from stream_fts.service.kafka.faults import FAULTS, RefusedError, describe

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
CONNECT_SECONDS = 20.0
REQUEST_SECONDS = 7
"""A broker that hangs is given up after this, a little before the cluster itself gives it up."""
BATCH_BYTES = 1_000_000
"""Just under the broker's default limit."""


@dataclass(frozen=True)
class Broker:
    """A cluster's addresses and our credentials. Its clients are context managers."""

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
        options: dict[str, Any] = {"client_id": internals.CLIENT_ID, "request_timeout_ms": REQUEST_SECONDS * 1000}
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
        return self._started(internals.Admin)

    def consumer(self, **options: Any) -> Any:
        """It starts at the earliest record. `seek_to_beginning` would race with a reset to the latest."""
        defaults = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "isolation_level": "read_committed"}
        return self._started(partial(AIOKafkaConsumer, **defaults | options))

    def producer(self, batch_bytes: int = BATCH_BYTES, **options: Any) -> Any:
        def make(**common: Any) -> Any:
            producer = AIOKafkaProducer(**common, enable_idempotence=True, max_batch_size=batch_bytes, **options)
            internals.never_expire_batches(producer)
            return producer

        return self._started(make)

    @asynccontextmanager
    async def _started(self, make: Callable[..., Any]) -> AsyncIterator[Any]:
        """The broker that answered first may hang or die a moment later. With several, the others are then asked."""
        for tries_left in range(min(2, self.address.count(",")), -1, -1):
            client = make(**self._options, bootstrap_servers=await self._answering())
            try:
                internals.complaints.cause = None
                try:
                    async with asyncio.timeout(CONNECT_SECONDS):
                        await client.start()
                except KafkaConnectionError:
                    if tries_left:
                        continue
                    raise self._diagnose(internals.complaints.cause) from None
                yield client
                return
            finally:
                await internals.close(client)

    async def _answering(self) -> str:
        """The first of the addresses to answer. aiokafka would try them one at a time, and wait on one that hangs."""

        async def ask(server: str) -> str:
            host, _, port = server.rpartition(":")
            (await internals.connect(host.strip("[]"), int(port), **self._options)).close()
            return server

        first, *others = servers = self.address.replace(" ", "").split(",")
        attempts = [asyncio.ensure_future(ask(server)) for server in servers if others]
        fault: BaseException | None = None
        try:
            for attempt in asyncio.as_completed(attempts):
                try:
                    return await attempt
                except (*FAULTS, OSError) as error:
                    fault = fault if isinstance(fault, KafkaError | ssl.SSLError) else error
        finally:
            for task in attempts:
                task.cancel()
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
        if fault:
            raise self._diagnose(fault)
        return first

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


@asynccontextmanager
async def one_shot() -> AsyncIterator[None]:
    """For commands that do not retry: a fault becomes one clear error, and nothing is left running."""
    internals.quieten_abandoned_futures()
    try:
        yield
    except BrokenPipeError:
        raise  # The reader of standard output has gone, which is no fault of the broker's.
    except FAULTS as fault:
        raise DataError(f"Kafka: {describe(fault)}") from None
    finally:
        await internals.end_stragglers()
