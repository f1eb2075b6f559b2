"""A throw-away Apache Kafka on loopback, from Maven's jars. `make kafka`, the tests and the benchmarks use it."""

import argparse
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

POM = Path(__file__).with_name("kafka-pom.xml")
START_SECONDS = 90


class UnavailableError(Exception):
    """Java, Maven or the jars cannot be had here."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def jars() -> Path:
    if not shutil.which("java"):
        raise UnavailableError("Apache Kafka needs Java 17 or later, and there is no java on the PATH")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "stream-fts")
    folder = cache / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if folder.is_dir():
        return folder
    if not shutil.which("mvn"):
        raise UnavailableError("Apache Kafka's jars come from Maven, and there is no mvn on the PATH")
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        command = [
            "mvn",
            "-B",
            "-q",
            "-f",
            str(POM),
            "dependency:copy-dependencies",
            f"-DoutputDirectory={scratch}/lib",
        ]
        fetched = subprocess.run(command, capture_output=True, text=True, cwd=scratch)
        if fetched.returncode:
            raise UnavailableError(f"Maven could not fetch Apache Kafka: {fetched.stdout[:400]}")
        if not folder.is_dir():
            Path(scratch, "lib").rename(folder)
    return folder


class KafkaBroker:
    """One node that is both broker and controller. `secured` maps more listeners' protocols to their ports.

    `quorum` gives the controller port of every node in the cluster, and this is number `node` of them.
    """

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        secured: dict[str, int] | None = None,
        properties: dict[str, object] | None = None,
        scram: tuple[str, ...] = (),
        quorum: tuple[int, ...] = (),
        node: int = 1,
        options: tuple[str, ...] = (),
    ) -> None:
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process: subprocess.Popen[bytes] | None = None
        self._log, self._config = folder / "kafka.log", folder / "server.properties"
        self._java = ["java", "-Xmx1g", "-XX:+UseSerialGC", *options, "-cp", f"{jars()}/*"]
        quorum = quorum or (free_port(),)
        controller, copies = f"127.0.0.1:{quorum[node - 1]}", len(quorum)
        ports = {"PLAINTEXT": self.port} | (secured or {})
        listeners = ",".join(f"{protocol}://127.0.0.1:{number}" for protocol, number in ports.items())
        settings: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{own}" for n, own in enumerate(quorum, 1)),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{p}:{p}" for p in ports)]),
            "log.dirs": folder / "data",
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": max(1, copies - 1),
            "min.insync.replicas": max(1, copies - 1),
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
        }
        self._config.write_text("".join(f"{key}={value}\n" for key, value in (settings | (properties or {})).items()))
        users = [argument for user in scram for argument in ("--add-scram", user)]
        format_storage = [
            "kafka.tools.StorageTool",
            "format",
            "-t",
            "c3RyZWFtLWZ0cy10ZXN0cw",
            "-c",
            str(self._config),
        ]
        formatted = subprocess.run([*self._java, *format_storage, *users], capture_output=True, text=True)
        if formatted.returncode:
            raise UnavailableError(f"Kafka's storage tool failed; it needs Java 17 or later: {formatted.stderr[-400:]}")

    def start(self) -> None:
        self.launch()
        self.wait_until_started()

    def launch(self) -> None:
        with self._log.open("wb") as log:
            self.process = subprocess.Popen([*self._java, "kafka.Kafka", str(self._config)], stdout=log, stderr=log)

    def wait_until_started(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while "Kafka Server started" not in (said := self._log.read_text(errors="replace")):
            if not self.process or self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                errors = [line for line in said.splitlines() if "Exception" in line]
                raise RuntimeError(f"Kafka did not start on {self.address}: {errors[-1] if errors else said[-400:]}")
            time.sleep(0.1)

    def stop(self, *, gracefully: bool = False) -> None:
        if self.process:
            self.process.send_signal(signal.SIGTERM if gracefully else signal.SIGKILL)
            self.process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="kafka-") as folder:
        broker = None
        try:
            broker = KafkaBroker(Path(folder), port)
            broker.start()
            print(
                f"Apache Kafka is listening on {broker.address}; Ctrl-C stops it and deletes its data",
                flush=True,
            )
            sys.exit(broker.process.wait() if broker.process else 1)
        except (UnavailableError, RuntimeError) as error:
            sys.exit(f"error: {error}")
        except KeyboardInterrupt:
            pass
        finally:
            if broker:
                broker.stop()


if __name__ == "__main__":
    main()
