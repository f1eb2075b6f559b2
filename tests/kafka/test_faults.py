"""After any fault, in both delivery modes, every forecast equals the backtest's."""

import random
import signal
import subprocess
import time
from itertools import pairwise
from pathlib import Path

import psutil
import pytest

from scripts.kafka_broker import jars
from stream_fts.state import statefile
from tests.kafka.harness import Desk, wait
from tests.support import engine, market, run, wait_for

pytestmark = pytest.mark.cluster

SLOW_JOBS = """
import time
from stream_fts.models.common.state_store import RepartitionJob as Job
quick = Job.run
def slow(job):
    if job.seq == 512:
        print("in a job", flush=True)
        time.sleep({})
    return quick(job)
Job.run = slow
"""
FAULT_ON_LEAVING = """
import asyncio
from stream_fts.kafka.consumer.assignment import Assignment
from stream_fts.kafka.client.sender import Sender
run, send, running = Assignment.run, Sender.send_by_symbol, []
Assignment.run = lambda self: running.append(self) or run(self)
async def fail_once(*_):
    Sender.send_by_symbol = send
    running[-1].leave()
    await asyncio.sleep(0)
    raise ConnectionError("the send failed")
Sender.send_by_symbol = fail_once
"""


def test_sigkill_at_seeded_random_points(kafka, start, mode):
    desk, ticks, dice = Desk(kafka, start, mode=mode), market(90_000, symbols=12), random.Random(mode)
    for first, last in pairwise([0, *sorted(dice.sample(range(90_000), 3)), 90_000]):
        service = desk.serve().ready()
        middle = (first + last) // 2
        desk.publish(ticks[first:middle])
        time.sleep(dice.uniform(0.1, 0.6))
        desk.publish(ticks[middle:last])
        time.sleep(dice.uniform(0, 0.05))
        service.kill()
    service = desk.serve()
    desk.assert_equals_backtest(ticks)
    assert service.metric("ticks_total") < 90_000


def test_no_last_checkpoint_covers_a_batch_whose_send_failed(kafka, start, mode):
    desk, ticks = Desk(kafka, start, mode=mode), market(20, symbols=1)
    desk.publish(ticks)
    service = desk.serve("--checkpoint-seconds", 3, prelude=FAULT_ON_LEAVING)
    desk.assert_equals_backtest(ticks)
    assert "the send failed" in service.log


def test_sigkill_in_the_middle_of_a_repartition(kafka, start, mode):
    desk, ticks = Desk(kafka, start, mode=mode), market(3000, symbols=1)
    desk.publish(ticks[:400])
    service = desk.serve("--repartition-every", 4096, prelude=SLOW_JOBS.format(600))
    desk.publish(ticks[400:520])
    desk.checkpointed()
    wait_for(lambda: "in a job" in service.log)
    run("export-state", "saved", *desk.inlet, "--group", desk.topics.group)
    (saved := engine(repartition_every=4096)).restore(
        statefile.decode(Path("saved").read_bytes()).snapshots.symbols["SIM-INDEX"]
    )
    assert saved.state("SIM-INDEX")["schedule"]["effect_at"] == 576
    desk.publish(ticks[520:])
    service.kill()
    assert desk.serve("--repartition-every", 4096).ready().reach(2480).metric("ticks_total") == 2480
    desk.assert_equals_backtest(ticks, "--repartition-every", 4096)


def test_a_second_instance_joins_freezes_past_its_session_wakes_and_leaves(kafka, start, mode):
    desk, ticks = Desk(kafka, start, mode=mode), market(60_000, symbols=12)
    parts = (ticks[start : start + 10_000] for start in range(0, 60_000, 10_000))

    def owning(*counts):
        wait_for(lambda: [service.metric("partitions") for service in (first, second)[: len(counts)]] == list(counts))

    first = desk.serve().ready()
    second = desk.serve()
    desk.publish(next(parts))
    owning(1, 1)
    desk.publish(next(parts))
    desk.checkpointed()
    here, there = set(first.metric("rmse")), set(second.metric("rmse"))
    assert (here | there, here & there) == (set(ticks.names), set())

    desk.publish(next(parts))
    second.process.send_signal(signal.SIGSTOP)
    desk.publish(next(parts))
    owning(2)
    desk.checkpointed()
    second.process.send_signal(signal.SIGCONT)
    desk.publish(next(parts))
    wait_for(lambda: second.log.count("ready with") >= 2)
    owning(1, 1)

    desk.publish(next(parts))
    second.stop()
    desk.assert_equals_backtest(ticks)
    owning(2)
    assert set(first.metric("rmse")) == set(ticks.names)


def test_being_fenced_again_and_again_costs_no_forecast_and_no_memory(kafka, start):
    desk, ticks = Desk(kafka, start, partitions=1), market(8000, symbols=1000)
    desk.publish(ticks[:7000])
    service, memory = desk.serve(), []

    async def fence():
        async with desk.broker.producer(transactional_id=desk.topics.transactional_id(0)):
            pass

    for fault in range(4):
        desk.checkpointed()
        wait(fence())
        desk.publish(ticks[7000 + 250 * fault :][:250])
        wait_for(lambda fault=fault: service.log.count("ready with") == fault + 2)
        memory.append(psutil.Process(service.process.pid).memory_info().rss)
    desk.assert_equals_backtest(ticks)
    assert memory[-1] - memory[0] < 50e6


def test_a_long_repartition_blocks_no_request_and_costs_no_membership(desk):
    desk.publish(ticks := market(1000, symbols=1))
    service = desk.serve("--repartition-every", 4096, prelude=SLOW_JOBS.format(7))
    wait_for(lambda: "in a job" in service.log)
    assert service.get("/readyz")[0] == 200
    assert service.metric("ticks_total") < 576
    desk.assert_equals_backtest(ticks, "--repartition-every", 4096)
    assert service.log.count("ready with") == 1


def test_an_outage_is_waited_out_quietly_and_does_not_hold_up_a_stop(new_broker, start, mode):
    broker = new_broker()
    desk, ticks = Desk(broker.address, start, mode=mode), market(60_000, symbols=12)
    service, other = desk.serve().ready(), Desk(broker.address, start, mode=mode)
    stopped = other.serve().ready()
    other.publish(ticks[:30_000])
    desk.publish(ticks[:30_000])
    broker.stop()
    wait_for(lambda: service.get("/readyz")[0] == 503, 10)
    stopped.stop()
    process, began, lines = psutil.Process(service.process.pid), time.monotonic(), service.log.count("\n")
    used = sum(process.cpu_times())
    wait_for(lambda: "retrying" in service.log)
    time.sleep(3)
    assert sum(process.cpu_times()) - used < 0.25 * (time.monotonic() - began)
    assert service.log.count("\n") - lines <= 2
    assert service.get("/healthz")[0] == 200
    broker.start()
    service.ready()
    desk.publish(ticks[30_000:])
    desk.assert_equals_backtest(ticks)
    service.stop()
    broker.stop()


def test_a_short_broker_restart(new_broker, start, mode):
    broker = new_broker()
    desk, ticks = Desk(broker.address, start, mode=mode), market(60_000, symbols=12)
    desk.serve().ready()
    desk.publish(ticks[:30_000])
    broker.stop(gracefully=mode == "exactly-once")
    broker.start()
    desk.publish(ticks[30_000:])
    desk.assert_equals_backtest(ticks)
    broker.stop()


def test_a_slow_broker_slows_consumption(new_broker, start):
    broker = new_broker()
    desk = Desk(broker.address, start)
    desk.publish(market(400_000))
    quota = f"--bootstrap-server {broker.address} --alter --entity-type clients --entity-default"
    command = ["java", "-cp", f"{jars()}/*", "kafka.admin.ConfigCommand", *quota.split()]
    subprocess.run([*command, "--add-config", "producer_byte_rate=1000000"], check=True, capture_output=True)
    service = desk.serve().ready()
    time.sleep(6)
    taken = service.metric("ticks_total")
    assert 0 < taken < 200_000
    assert taken - len(desk.forecasts()) < 25_000
    assert service.metric("consumer_lag") > 200_000
    service.stop()
    broker.stop()
