"""A program that imports us, or subscribes, keeps its own aiokafka and its own logging."""

import subprocess
import sys

from tests.kafka.harness import Desk
from tests.support import market

PRELUDE = """
import asyncio, importlib, logging, pkgutil, sys
import aiokafka, aiokafka.admin, numba.core.caching

def picture():
    libraries = ("aiokafka", "numba.core.caching", "logging", "asyncio")
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(libraries)]
    spaces = modules + [value for module in modules for value in vars(module).values() if isinstance(value, type)]
    code = {(id(space), name): id(value) for space in spaces for name, value in vars(space).items() if callable(value)}
    loggers = [logging.getLogger(name) for name in ("", "aiokafka", "asyncio")]
    return code, [(logger.level, logger.propagate, list(logger.handlers)) for logger in loggers]

def assert_unchanged(before):
    code, loggers = picture()
    assert before[0].items() <= code.items()
    assert before[1] == loggers

before = picture()
"""

IMPORT_ALL = """
import stream_fts
for module in pkgutil.walk_packages(stream_fts.__path__, "stream_fts."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
assert_unchanged(before)
"""

SUBSCRIBE = """
from stream_fts import subscribe

async def main(kafka, topic):
    async with aiokafka.AIOKafkaConsumer(topic, bootstrap_servers=kafka, auto_offset_reset="earliest") as theirs:
        async for forecast in subscribe(kafka, forecasts_topic=topic, count=1):
            logging.getLogger("aiokafka.consumer").warning("the host's warning")
        assert (await theirs.getone()).topic == topic

asyncio.run(main(*sys.argv[1:]))
assert_unchanged(before)
"""


def python(code, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + code, *arguments], capture_output=True, text=True, timeout=90
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_no_import_changes_another_library_or_its_logging():
    python(IMPORT_ALL)


def test_a_subscription_leaves_the_hosts_clients_running_and_their_log_printed(kafka, start):
    desk = Desk(kafka, start, partitions=1)
    desk.publish(market(5))
    desk.serve().ready().reach(5)
    assert python(SUBSCRIBE, kafka, desk.topics.forecasts).count("the host's warning") == 1
