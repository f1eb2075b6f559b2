import base64
import json
import os
import ssl
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from scripts.kafka_broker import free_port
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.faults import RefusedError
from stream_fts.options import SecurityOptions
from tests.kafka.harness import wait
from tests.support import market, run, tool, wait_for, write_csv

PASSWORD = "correct-horse-battery"


def token(seconds):
    """An unsigned one, which is what Apache Kafka accepts by default."""
    parts = {"alg": "none"}, {"sub": "desk", "iat": int(time.time()) - 900, "exp": int(time.time()) + seconds}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


@pytest.fixture(scope="module")
def cluster(new_broker, tmp_path_factory):
    """One self-signed certificate serves as the authority, the broker's and the client's."""
    folder = tmp_path_factory.mktemp("tls")
    key, cert, both = (folder / name for name in ("key.pem", "cert.pem", "both.pem"))
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([tool("openssl"), *request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    both.write_text(key.read_text() + cert.read_text())
    ports = {protocol: free_port() for protocol in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    properties = {"ssl.keystore.type": "PEM", "ssl.keystore.location": both, "ssl.client.auth": "required"}
    properties |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": cert}
    properties["sasl.enabled.mechanisms"] = "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER"
    module = "org.apache.kafka.common.security"
    for prefix in ("listener.name.sasl_ssl", "listener.name.sasl_plaintext"):
        properties[f"{prefix}.plain.sasl.jaas.config"] = (
            f'{module}.plain.PlainLoginModule required user_desk="{PASSWORD}";'
        )
        properties[f"{prefix}.oauthbearer.sasl.jaas.config"] = f"{module}.oauthbearer.OAuthBearerLoginModule required;"
        for bits in (256, 512):
            properties[f"{prefix}.scram-sha-{bits}.sasl.jaas.config"] = f"{module}.scram.ScramLoginModule required;"
    users = tuple(f"SCRAM-SHA-{bits}=[name=desk,password={PASSWORD}]" for bits in (256, 512))
    broker = new_broker(secured=ports, properties=properties, scram=users)
    yield SimpleNamespace(key=key, cert=cert, at=lambda protocol: ["--kafka", f"127.0.0.1:{ports[protocol]}"])
    broker.stop()


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [
        ("SSL", None),
        ("SASL_SSL", "PLAIN"),
        ("SASL_SSL", "SCRAM-SHA-512"),
        ("SASL_SSL", "OAUTHBEARER"),
        ("SASL_PLAINTEXT", "SCRAM-SHA-256"),
    ],
)
def test_all_three_commands_work_and_tell_no_secret(cluster, start, tmp_path, monkeypatch, protocol, mechanism):
    flags, name = cluster.at(protocol), os.urandom(4).hex()
    flags += ["--tls-ca", cluster.cert] * ("SSL" in protocol)
    secret = token(600) if mechanism == "OAUTHBEARER" else PASSWORD
    if mechanism == "OAUTHBEARER":
        Path("token").write_text(f"{secret}\n")
        flags += ["--sasl-token-file", "token"]
    elif mechanism:
        monkeypatch.setenv("STREAM_FTS_SASL_PASSWORD", PASSWORD)
        flags += ["--sasl-mechanism", mechanism, "--sasl-username", "desk"]
    else:
        flags += ["--tls-cert", cluster.cert, "--tls-key", cluster.key]
    inlet, outlet = ("--ticks-topic", name), ("--forecasts-topic", f"{name}-out")
    service = start("serve", *flags, *inlet, *outlet, "--group", name, "--exactly-once")
    published = run("publish", write_csv(market(50), tmp_path / "t.csv"), *flags, *inlet, "--speed", "max")
    watched = run("watch", *flags, *outlet, "--count", 50)
    assert watched.stdout.count('"forecast"') == 50
    pages = [service.get(path)[1] for path in ("/", "/metrics", "/readyz", "/api/overview")]
    service.stop()
    assert secret not in "".join([*pages, service.log, published.stderr, watched.stderr, run("serve", "--help").stdout])


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_a_wrong_password_is_named_and_not_shown(cluster, start, mechanism):
    login = "--sasl-mechanism", mechanism, "--sasl-username", "desk", "--sasl-password", "hunter2"
    service = start("serve", *cluster.at("SASL_PLAINTEXT"), *login)
    assert "refused the SASL sign-in" in service.fails()
    assert "hunter2" not in service.log


def test_an_untrusted_certificate_is_named(cluster):
    assert "is not trusted" in run("watch", *cluster.at("SSL"), "--tls", status=2).stderr


def test_plain_text_to_a_secured_port_is_named(cluster):
    assert "TLS and SASL options" in run("watch", *cluster.at("SASL_PLAINTEXT"), status=1).stderr


def test_an_expired_token_is_named_and_its_file_is_read_again(cluster, start):
    Path("token").write_text(token(-600))
    service = start("serve", *cluster.at("SASL_PLAINTEXT"), "--sasl-token-file", "token")
    wait_for(lambda: "is the token in token valid" in service.get("/readyz")[1])
    Path("token").write_text("")
    wait_for(lambda: "must hold a token" in service.get("/readyz")[1])
    Path("token").write_text(token(600))
    service.ready().stop()


@pytest.mark.cluster
def test_a_plain_private_authority_works_where_python_is_strict_and_the_name_is_still_checked(new_broker, monkeypatch):
    def strict(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    async def connect(host, authority):
        async with Broker(f"{host}:{port}", SecurityOptions(tls_ca=Path(authority))).admin() as admin:
            return await admin.list_topics()

    for name, more in (
        ("ca", ""),
        ("other", ""),
        ("leaf", "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1"),
    ):
        request = f"req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run([tool("openssl"), *request.split()], check=True, capture_output=True)
    (both := Path("both.pem").resolve()).write_text(Path("leaf.key").read_text() + Path("leaf.pem").read_text())
    properties = {"ssl.keystore.type": "PEM", "ssl.keystore.location": both}
    broker = new_broker(secured={"SSL": (port := free_port())}, properties=properties)
    monkeypatch.setattr(ssl, "create_default_context", strict)
    assert wait(connect("127.0.0.1", "ca.pem")) == []
    for wrong in (("localhost", "ca.pem"), ("127.0.0.1", "other.pem")):
        with pytest.raises(RefusedError, match="not trusted"):
            wait(connect(*wrong))
    broker.stop()
