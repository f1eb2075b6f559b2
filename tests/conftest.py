import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from scripts.kafka_broker import KafkaBroker, UnavailableError, jars
from tests.support import Service, unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Real-data tests are left out unless there is data, or they are asked for."""
    needy = [item for item in items if "market_data" in getattr(item, "fixturenames", ())]
    for item in needy:
        item.add_marker(pytest.mark.real_data)
    if not os.environ.get("STREAM_FTS_MARKET_DATA") and "real_data" not in config.option.markexpr:
        config.hook.pytest_deselected(items=needy)
        items[:] = [item for item in items if item not in needy]


def pytest_terminal_summary(terminalreporter):
    if not os.environ.get("STREAM_FTS_MARKET_DATA"):
        terminalreporter.write_line("The real-data tests need STREAM_FTS_MARKET_DATA: see CONTRIBUTING.md.")


@pytest.fixture(scope="session")
def market_data():
    folder = Path(os.environ.get("STREAM_FTS_MARKET_DATA", ""))
    if not (folder / "taifex").is_dir():
        unavailable("STREAM_FTS_MARKET_DATA does not name a folder of real market data")
    return folder


@pytest.fixture(scope="session")
def new_broker(tmp_path_factory):
    """Starts Apache Kafka brokers, which a test may stop and start."""
    brokers = []

    def start(*, launch=True, **options):
        try:
            jars()
            brokers.append(
                KafkaBroker(tmp_path_factory.mktemp("kafka"), options=("-XX:TieredStopAtLevel=1",), **options)
            )
        except UnavailableError as error:
            unavailable(str(error))
        if launch:
            brokers[-1].start()
        return brokers[-1]

    yield start
    for broker in brokers:
        broker.stop()


@pytest.fixture(scope="session")
def kafka(new_broker):
    return os.environ.get("STREAM_FTS_TEST_KAFKA") or new_broker().address


@pytest.fixture
def start(tmp_path):
    """Starts `stream-fts serve` or `demo` in a process of its own."""
    services = []

    def start(*arguments, **options):
        services.append(Service(arguments, tmp_path / f"service-{len(services)}", **options))
        return services[-1]

    yield start
    for service in services:
        service.kill()
        print(service.log)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        unavailable("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture(scope="session")
def pool():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture
def visit(browser):
    """Opens a page, which must raise no error, show no dialog and ask for nothing from elsewhere."""
    pages, problems = [], []

    def visit(address, fragment="", **context):
        address = address if isinstance(address, str) else address.resolve().as_uri()
        pages.append(page := browser.new_page(**context))
        page.on("request", lambda own: own.url.startswith((address, "blob:", "data:")) or problems.append(own.url))
        page.on("pageerror", problems.append)
        page.on("dialog", problems.append)
        page.goto(address + fragment)
        page.wait_for_selector(
            "#chart .point, #status:has-text('waiting'), #plot .xtick, #series .xtick", state="attached"
        )
        return page

    yield visit
    for page in pages:
        page.close()
    assert problems == []
