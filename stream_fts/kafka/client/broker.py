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

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError, KafkaError

from stream_fts.errors import DataError, UsageError
from stream_fts.kafka.client import workarounds
from stream_fts.kafka.client.faults import FAULTS, RefusedError, describe
from stream_fts.options import SecurityOptions

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
CONNECT_SECONDS = 20.0
REQUEST_SECONDS = 7
"""A broker that hangs is given up after this, a little before the cluster itself gives it up."""
BATCH_BYTES = 1_000_000
"""Just under the broker's default limit."""


class _NoTokenError(ConnectionError):
    """It may pass, as while another program writes the file."""


class _TokenFile(AbstractTokenProvider):  # type: ignore[misc]
    """A bearer token that another program keeps fresh."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not path.is_file():
            raise UsageError(f"--sasl-token-file {path} is no file")

    async def token(self) -> str:
        try:
            token = self._path.read_text("utf-8-sig", errors="replace").strip()
        except OSError as error:
            raise _NoTokenError(f"cannot read the token in {self._path}: {error.strerror}") from None
        if not re.fullmatch("[!-~]+", token):
            raise _NoTokenError(f"{self._path} must hold a token, and nothing else")
        return token


@dataclass(frozen=True)
class Broker:
    """A cluster's addresses and our credentials. Its clients are context managers."""

    address: str
    security: SecurityOptions = field(default_factory=SecurityOptions)

    def __post_init__(self) -> None:
        security = self.security
        for server in self.address.split(","):
            match = re.fullmatch(r"\s*(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})\s*", server)
            if not match or not 0 < int(match[1]) < 65536:
                # The value is not repeated: a URL pasted here may hold a password.
                raise UsageError("--kafka is HOST:PORT, or several of them with commas between")
        if security.sasl_mechanism and security.sasl_mechanism.upper() not in MECHANISMS:
            raise UsageError(f"--sasl-mechanism is one of {', '.join(MECHANISMS)}")
        if security.sasl_token_file or (security.sasl_mechanism or "").upper() == "OAUTHBEARER":
            if not security.sasl_token_file or (security.sasl_mechanism or "OAUTHBEARER").upper() != "OAUTHBEARER":
                raise UsageError("--sasl-mechanism OAUTHBEARER and --sasl-token-file go together")
        elif (security.sasl_mechanism or security.sasl_username or security.sasl_password) and not (
            security.sasl_username and security.sasl_password
        ):
            raise UsageError("SASL needs both --sasl-username and STREAM_FTS_SASL_PASSWORD")
        if security.tls_key and not security.tls_cert:
            raise UsageError("--tls-key needs --tls-cert")
        _ = self._options

    @cached_property
    def _options(self) -> dict[str, Any]:
        security = self.security
        options: dict[str, Any] = {"client_id": "stream-fts", "request_timeout_ms": REQUEST_SECONDS * 1000}
        protocol = "PLAINTEXT"
        if security.tls or security.tls_ca or security.tls_cert:
            protocol, options["ssl_context"] = "SSL", self._tls_context()
        if security.sasl_token_file:
            protocol, options["sasl_mechanism"] = f"SASL_{protocol}", "OAUTHBEARER"
            options["sasl_oauth_token_provider"] = _TokenFile(security.sasl_token_file)
        elif security.sasl_username:
            protocol = f"SASL_{protocol}"
            options["sasl_mechanism"] = (security.sasl_mechanism or "PLAIN").upper()
            options |= {"sasl_plain_username": security.sasl_username, "sasl_plain_password": security.sasl_password}
        return options | {"security_protocol": protocol}

    def _tls_context(self) -> ssl.SSLContext:
        security = self.security
        flag = "--tls-ca"
        try:
            context = ssl.create_default_context(cafile=security.tls_ca)
            # Python 3.13's strictness refuses most private authorities. The chain and the name are still checked.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            flag = "--tls-cert or --tls-key"
            if security.tls_cert:
                context.load_cert_chain(security.tls_cert, security.tls_key, password="")
        except OSError as error:
            raise UsageError(f"cannot load {flag} as unencrypted PEM: {error.strerror}") from None
        return context

    def admin(self) -> Any:
        return self._started(workarounds.Admin)

    def consumer(self, **options: Any) -> Any:
        """It starts at the earliest record. `seek_to_beginning` would race with a reset to the latest."""
        defaults: dict[str, Any] = {
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
        }
        return self._started(partial(workarounds.Consumer, **defaults | options))

    def reader(self, **options: Any) -> Any:
        """A consumer that reads up to known offsets. It does not let the broker wait long for more records."""
        return self.consumer(fetch_max_wait_ms=20, **options)

    def producer(self, batch_bytes: int = BATCH_BYTES, **options: Any) -> Any:
        return self._started(
            partial(workarounds.Producer, enable_idempotence=True, max_batch_size=batch_bytes, **options)
        )

    @asynccontextmanager
    async def _started(self, make: Callable[..., Any]) -> AsyncIterator[Any]:
        """The broker that answered first may hang or die a moment later. With several, the others are then asked."""
        with workarounds.log_reader.attached():
            for tries_left in range(min(2, self.address.count(",")), -1, -1):
                client = make(**self._options, bootstrap_servers=await self._answering())
                try:
                    workarounds.logged_errors.cause = None
                    try:
                        async with asyncio.timeout(CONNECT_SECONDS):
                            await client.start()
                    except KafkaConnectionError:
                        if tries_left:
                            continue
                        raise self._diagnose(workarounds.logged_errors.cause) from None
                    yield client
                    return
                finally:
                    await workarounds.close(client)

    async def _answering(self) -> str:
        """The first of the addresses to answer. aiokafka would try them one at a time, and wait on one that hangs."""

        async def ask(server: str) -> str:
            host, _, port = server.rpartition(":")
            await workarounds.probe(host.strip("[]"), int(port), **self._options)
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
        if self.security.sasl_token_file and isinstance(cause, KafkaError):  # A new token may be on its way.
            return ConnectionError(
                f"{self.address} closed the connection: is the token in {self.security.sasl_token_file} valid, "
                "and do the TLS and SASL options fit that port?"
            )
        if "Sasl" in kind:
            return RefusedError(
                f"{self.address} refused the SASL sign-in ({kind}): check the user name, password and --sasl-mechanism"
            )
        if isinstance(cause, _NoTokenError):
            return cause
        if isinstance(cause, ssl.SSLError | KafkaError | ConnectionResetError):
            return ConnectionError(f"{self.address} closed the connection: do the TLS and SASL options fit that port?")
        return ConnectionError(f"nothing answers at {self.address} ({getattr(cause, 'strerror', None) or kind})")


@asynccontextmanager
async def one_shot() -> AsyncIterator[None]:
    """For commands that do not retry: a fault becomes one clear error, and nothing is left running."""
    workarounds.ignore_abandoned_futures()
    try:
        yield
    except BrokenPipeError:
        raise  # The reader of standard output has gone, which is no fault of the broker's.
    except FAULTS as fault:
        raise DataError(f"Kafka: {describe(fault)}") from None
    finally:
        await workarounds.cancel_leftover_tasks()
