"""What the connections to all vendors have in common."""

import json
import ssl
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any

import aiohttp
from yarl import URL

from stream_fts.errors import UsageError
from stream_fts.hours import Hours
from stream_fts.limits import MAX_ANSWER_BYTES
from stream_fts.progress import printable

SILENCE_SECONDS = 40.0
"""Both brokers send a heartbeat every 30."""
ANSWER_SECONDS = 15.0
Message = dict[str, Any]


class OutageError(Exception):
    """A fault that may pass. `wait` is the pause that the service asked for."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


OUTAGES = (OutageError, aiohttp.ClientError, OSError)


class Link(ABC):
    """One connection to a vendor. `secrets` are struck from all that is said about it."""

    name: str
    url: URL
    hours: Hours
    secrets: tuple[str, ...] = ()
    is_exchange = False

    @abstractmethod
    def messages(self, session: aiohttp.ClientSession) -> AsyncGenerator[Message | None]:
        """Connect, subscribe, and yield messages of the ticks topic, with None for a sign of life.

        It raises DataError for a refusal that will not pass, and one of OUTAGES for what may.
        """

    def discreet(self, cause: object) -> str:
        """The cause as a log may show it: short, on one line, and without the secrets."""
        text = str(cause)
        for secret in filter(None, self.secrets):
            text = text.replace(secret, "***")
        return printable(text[:400])


def address(default: str, replacement: str | None) -> URL:
    """`--feed-url` replaces the scheme, the host and the port."""
    url = URL(default)
    if replacement is None:
        return url
    with suppress(ValueError):
        given = URL(replacement)
        if given.scheme in ("http", "https", "ws", "wss") and given.host and not (given.user or given.password):
            scheme = ("ws" if url.scheme.startswith("ws") else "http") + "s" * (given.scheme in ("https", "wss"))
            return URL.build(scheme=scheme, host=given.host, port=given.explicit_port, path=url.path)
    raise UsageError("--feed-url is a scheme, a host and a port, with no password, such as http://127.0.0.1:8080")


def session_for(url: URL, *, is_exchange: bool) -> aiohttp.ClientSession:
    """The environment's proxy applies, but not to this machine. The chain and the host name are always verified.

    From Python 3.13, strict X.509 checking rejects a root without a Subject Key Identifier. The exchanges' authority,
    TWCA, has such a root (python/cpython#107361), so that one flag is off for them.
    """
    context = ssl.create_default_context()
    if is_exchange:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    timeout = aiohttp.ClientTimeout(connect=ANSWER_SECONDS, sock_read=SILENCE_SECONDS)
    is_local = url.host in ("localhost", "127.0.0.1", "::1")
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=context),
        timeout=timeout,
        trust_env=not is_local,
        headers={"User-Agent": "stream-fts"},
    )


def describe(fault: BaseException) -> str:
    return "it has gone silent" if isinstance(fault, TimeoutError) else str(fault) or type(fault).__name__


async def refuse_if_busy(response: aiohttp.ClientResponse) -> None:
    if response.status >= 500 or response.status in (408, 429):
        wait = response.headers.get("Retry-After", "")
        cause = f"status {response.status}"
        with suppress(*OUTAGES):
            if message := as_object(await body_of(response)).get("message"):
                cause += f", {str(message)[:300]!r}"
        raise OutageError(cause, min(int(wait[:9]), 3600) if wait.isdecimal() else 0)


async def body_of(response: aiohttp.ClientResponse, most: int = MAX_ANSWER_BYTES) -> bytes:
    body = bytearray()
    async for chunk in response.content.iter_chunked(1 << 16):
        body += chunk
        if max(len(body), response.content_length or 0) > most:
            raise OutageError(f"an answer is over the limit of {most:,} bytes")
    return bytes(body)


def as_object(text: bytes | str) -> Message:
    """Empty for anything else."""
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(text), dict):
            return value
    return {}
