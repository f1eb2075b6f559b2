"""An authority like the exchanges': its root has no Subject Key Identifier, which Python 3.13 rejects."""

import asyncio
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import aiohttp
import pytest
from yarl import URL

from stream_fts.sources.live.link import session_for
from tests.sources.live import vendors
from tests.sources.live.test_vendors import hear
from tests.sources.test_download import DAY, Exchange, fetch
from tests.support import tool

EXTENSIONS = """
[req]
distinguished_name = name
[name]
[root]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
subjectKeyIdentifier = none
authorityKeyIdentifier = none
[right]
subjectAltName = IP:127.0.0.1
[wrong]
subjectAltName = DNS:other.invalid
"""


def certificate(name, section, signed_by=None):
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} -config x509.cnf"
    request += f" -extensions {section} -keyout {name}.key -out {name}.pem"
    request += f" -CA {signed_by}.pem -CAkey {signed_by}.key" * bool(signed_by)
    subprocess.run([tool("openssl"), *request.split()], check=True, capture_output=True)


def secured(server, section="right", root="trusted"):
    certificate("leaf", section, root)
    server.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.tls.load_cert_chain("leaf.pem", "leaf.key")
    return server


@pytest.fixture(autouse=True)
def _strict_as_in_python_3_13(monkeypatch):
    def strict(create=ssl.create_default_context):
        context = create()
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    Path("x509.cnf").write_text(EXTENSIONS)
    for root in ("trusted", "unknown"):
        certificate(root, "root")
    monkeypatch.setenv("SSL_CERT_FILE", str(Path("trusted.pem").resolve()))
    monkeypatch.setattr(ssl, "create_default_context", strict)


def test_both_exchanges_are_reached():
    server = secured(vendors.Twse([vendors.twse_row("t00", "09:00:05", "23000", "9")]))
    assert hear("twse:t00", server, 23000)[1] == [("TAIEX", 23000, 0)]
    with secured(Exchange(DAY)) as server:
        assert "1 downloaded" in fetch(server, 16, 16)


@pytest.mark.parametrize(
    ("is_exchange", "section", "root", "words"),
    [
        (False, "right", "trusted", "Key Identifier"),
        (True, "wrong", "trusted", "mismatch"),
        (True, "right", "unknown", "local issuer"),
    ],
)
def test_nothing_else_is_relaxed(is_exchange, section, root, words):
    async def ask(url):
        async with session_for(url, is_exchange=is_exchange) as session:
            await session.get(url)

    with secured(Exchange(), section, root) as server, ThreadPoolExecutor(1) as pool:
        error = pool.submit(asyncio.run, ask(URL(server.url))).exception()
    assert isinstance(error, aiohttp.ClientSSLError)
    assert words in str(error)
