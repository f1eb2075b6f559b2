"""All of the deployment that can be checked without a Docker engine."""

import json
import os
import re
import subprocess
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest
import yaml

from scripts.kafka_broker import free_port
from stream_fts.options import HttpOptions
from tests.kafka.harness import Desk
from tests.support import COMMAND, ROOT, fetch, market, run, tool, wait_for, write_csv

DEPLOY = ROOT / "deploy"


def compose(file=ROOT / "docker-compose.yml", **variables):
    # The package's own wrapper exits 0 on a bad file, so its binary is called directly.
    binary = distribution("compose-go").locate_file("compose/docker-compose")
    command = [binary, "-f", file, "config", "--format", "json"]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))["services"]


def test_compose_validates_with_pinned_images_and_ports_on_loopback(tmp_path):
    services = compose()
    assert set(services) == {"kafka", "forecaster", "feed", "prometheus", "grafana"}
    for service in services.values():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ()))
        assert all((ROOT / v["source"]).exists() for v in service.get("volumes", ()) if v["type"] == "bind")
    assert [port["published"] for port in services["forecaster"]["ports"]] == [str(HttpOptions().port)]
    assert compose(HOURS="taifex")["forecaster"]["command"][-2:] == ["--hours", "taifex"]
    (tmp_path / "bad.yml").write_text("services: {a: {imgae: x}}")
    with pytest.raises(subprocess.CalledProcessError):
        compose(tmp_path / "bad.yml")


@pytest.mark.parametrize("file", ["", "a day.csv"])
def test_the_commands_and_settings_of_compose_work_together(kafka, start, tmp_path, monkeypatch, file):
    services, desk = compose(FEED_FILE=file, FEED_SPEED="100"), Desk(kafka, start)
    assert set(services["forecaster"]["environment"]) == set(services["feed"]["environment"]) == {"STREAM_FTS_KAFKA"}
    for name, value in {"KAFKA": kafka, "TICKS_TOPIC": desk.topics.ticks, "GROUP": desk.topics.group}.items():
        monkeypatch.setenv(f"STREAM_FTS_{name}", value)
    write_csv(market(500, symbols=1), tmp_path / "a day.csv")
    service = start(
        *services["forecaster"]["command"],
        "--host",
        "127.0.0.1",
        "--forecasts-topic",
        desk.topics.forecasts,
        "--marks-topic",
        desk.topics.marks,
    )
    with subprocess.Popen([*COMMAND, *(word.replace("/data/", "") for word in services["feed"]["command"])]) as feed:
        try:
            assert service.reach(500).metric("symbols") in ([1] if file else range(6, 10))
            wait_for(lambda: service.metric("marks_total") > 0 and service.metric("ahead_coverage"))
        finally:
            feed.terminate()


def test_the_commands_of_the_dockerfile_run(start):
    text = (DEPLOY / "Dockerfile").read_text()
    assert re.search(r"^USER [1-9]", text, re.MULTILINE)
    assert all(
        (ROOT / name).exists() for names in re.findall("^COPY (.*) ", text, re.MULTILINE) for name in names.split()
    )
    service = start(*json.loads(re.search("^CMD (.*)", text, re.MULTILINE)[1]), "--host", "127.0.0.1").ready()
    check = json.loads(re.search("^HEALTHCHECK .* CMD (.*)", text, re.MULTILINE)[1])[-1]
    check = [COMMAND[0], "-c", check.replace("http://127.0.0.1:8000", service.url)]
    assert subprocess.run(check).returncode == 0
    service.stop()
    assert subprocess.run(check, capture_output=True).returncode != 0


def test_the_image_holds_every_kernel_that_its_service_needs(kafka, start, tmp_path, monkeypatch):
    text, cache = (DEPLOY / "Dockerfile").read_text(), tmp_path / "kernels"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    command = re.search("^RUN stream-fts (.*)", text, re.MULTILINE)[1]
    subprocess.run(
        [*COMMAND, *command.replace("$MODEL", re.search("^ARG MODEL=(.*)", text, re.MULTILINE)[1]).split()], check=True
    )
    built = sorted(cache.rglob("*.nbc"))

    desk = Desk(kafka, start)
    service = desk.serve_marks("--feature", "volume", "--ahead", "5").ready()
    run("publish", write_csv(market(6000), Path("ticks.csv")), *desk.inlet, "--marks", "--speed", "max")
    desk.checkpointed()
    assert {service.get(route)[0] for route in ("/metrics", "/latest", "/api/symbol?symbol=SIM-INDEX")} == {200}
    service.stop()
    desk.serve_marks("--feature", "volume", "--ahead", "5").ready().stop()
    run("demo", "--duration", 0.5, "--port", 0)
    assert built
    assert sorted(cache.rglob("*.nbc")) == built


def test_promtool_accepts_the_configuration_and_every_alert_is_tested():
    tests = ROOT / "tests/deploy/alerts_test.yml"
    subprocess.run([tool("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml"], check=True)
    subprocess.run([tool("promtool"), "test", "rules", tests], check=True)
    alerts = re.findall(r"- alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    assert sorted(alerts) == sorted(re.findall(r"alertname: (\w+)\n +exp_alerts", tests.read_text()))


def test_prometheus_scrapes_the_service_and_every_query_finds_data(start, tmp_path):
    service, address = start("demo").ready().reach(12_000), f"127.0.0.1:{free_port()}"
    subprocess.run([tool("promtool"), "check", "metrics"], input=service.get("/metrics")[1], text=True, check=True)
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    (job,) = config["scrape_configs"]
    assert job.pop("dns_sd_configs")[0]["names"] == ["forecaster"]
    job |= {"scrape_interval": "1s", "static_configs": [{"targets": [urlsplit(service.url).netloc]}]}
    (tmp_path / "config.yml").write_text(yaml.dump(config | {"rule_files": [str(DEPLOY / "prometheus/alerts.yml")]}))

    board = json.loads((DEPLOY / "grafana/dashboards/stream-fts.json").read_text())
    (source,) = yaml.safe_load((DEPLOY / "grafana/datasources/prometheus.yml").read_text())["datasources"]
    assert {panel["datasource"]["uid"] for panel in board["panels"]} == {source["uid"]}
    queries = [target["expr"] for panel in board["panels"] for target in panel["targets"]]
    queries += re.findall(r"stream_fts_\w+", (DEPLOY / "prometheus/alerts.yml").read_text())
    (symbols,) = board["templating"]["list"]

    def found(query):
        query = query.replace("$__rate_interval", "20s").replace("$symbol", "SIM-INDEX")
        status, body = fetch(f"http://{address}/api/v1/query?{urlencode({'query': query})}")
        return status == 200 and [own for own in json.loads(body)["data"]["result"] if own["value"][1] != "NaN"]

    flags = ["--config.file=config.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen([tool("prometheus"), *flags], stderr=subprocess.DEVNULL) as prometheus:
        try:
            for query in queries:
                wait_for(lambda query=query: found(query), 30)
            ranked = found(symbols["query"].removeprefix("query_result"))
            assert [series["metric"]["symbol"] for series in ranked[:2]] == ["SIM-INDEX", "SIM-MINI"]
        finally:
            prometheus.kill()
