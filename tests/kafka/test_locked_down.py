"""An account that has only the ACLs that `admin setup` prints, or one fewer."""

import json

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from scripts.kafka_broker import free_port
from stream_fts.marks.settings import Marking
from tests.kafka.harness import Desk
from tests.marks.markets import related
from tests.support import invoke, invoke_json, market, run, write_csv

pytestmark = pytest.mark.cluster
LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule"
USERS = ("serve", "publish", "watch")
KINDS = {"topic": ResourceType.TOPIC, "group": ResourceType.GROUP, "transactional-id": ResourceType.TRANSACTIONAL_ID}
OPERATIONS = {"Read": AclOperation.READ, "Write": AclOperation.WRITE, "DescribeConfigs": AclOperation.DESCRIBE_CONFIGS}


@pytest.fixture(scope="module")
def cluster(new_broker):
    """The plain port is the admin's."""
    port, users = free_port(), " ".join(f'user_{name}="secret"' for name in USERS)
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": f"{LOGIN} required {users};",
    }
    broker = new_broker(secured={"SASL_PLAINTEXT": port}, properties=properties)
    yield broker.address, f"127.0.0.1:{port}"
    broker.stop()


@pytest.fixture
def desk(cluster, start):
    return Desk(cluster[0], start)


@pytest.fixture
def login(cluster):
    return lambda user: ("--kafka", cluster[1], "--sasl-username", user, "--sasl-password", "secret")


def set_up(desk, *, without=lambda name, operation: False, configs=None):
    names, admin = desk.topics, AdminClient({"bootstrap.servers": desk.broker.address})
    flags = "--ticks-topic", names.ticks, "--forecasts-topic", names.forecasts, "--marks-topic", names.marks
    needs = invoke_json("admin", "setup", "--marks", *flags, "--group", names.group, "--partitions", 2)
    wanted = [
        NewTopic(t["name"], t["partitions"], 1, config=t["config"] | (configs or {}).get(t["name"], {}))
        for t in needs["topics"]
        if t["name"] != names.ticks
    ]
    acls = [
        AclBinding(
            KINDS[grant["resource_type"]],
            grant["name"],
            ResourcePatternType[grant["pattern"].upper()],
            f"User:{grant['command']}",
            "*",
            OPERATIONS[operation],
            AclPermissionType.ALLOW,
        )
        for grant in needs["acls"]
        for operation in grant["operations"]
        if not without(grant["name"], operation)
    ]
    for done in [*admin.create_topics(wanted).values(), *admin.create_acls(acls).values()]:
        done.result(30)


def test_every_command_runs_on_exactly_what_is_printed(desk, login, tmp_path):
    set_up(desk)
    ticks, names, group = related(seconds=600), desk.inlet[2:], ("--group", desk.topics.group)
    service = desk.serve_marks(*login("serve"), "--exactly-once")
    run(
        "publish",
        write_csv(ticks, tmp_path / "t.csv"),
        *login("publish"),
        *names,
        "--marks",
        "--resume",
        "--speed",
        "max",
    )
    desk.assert_marks_equal_backtest(ticks)
    for topic in (desk.outlet[2:], ("--marks-topic", desk.topics.marks)):
        assert run("watch", *login("watch"), *topic, "--from-start", "--count", 5).stdout.count("\n") == 5
    service.stop()
    assert "WARNING" not in service.log
    run("export-state", "saved", *login("serve"), *names, *group)
    run("admin", "set", "--coverage", 0.95, *login("serve"), *names, *group)
    run("admin", "dead-letters", *login("serve"), *names)
    assert "kafka-acls.sh" in invoke("admin", "setup")


@pytest.mark.parametrize(
    ("resource", "operation"),
    [
        ("ticks", "Read"),
        ("forecasts", "Write"),
        ("state", "Write"),
        ("state", "Read"),
        ("group", "Read"),
        ("id", "Write"),
    ],
)
def test_a_missing_acl_is_named_with_its_resource_and_operation(desk, login, resource, operation):
    name = f"{desk.topics.group}-{desk.topics.ticks}-" if resource == "id" else getattr(desk.topics, resource)
    set_up(
        desk,
        without=lambda own, verb: (
            (own, verb) == (name, operation) or (own, verb, resource) == (name, "DescribeConfigs", "id")
        ),
    )
    desk.publish(market(100))
    error = desk.serve(*login("serve")).fails()
    assert name in error
    assert f"denied {'Describe' if resource == 'ticks' else operation}" in error


def test_without_describe_configs_it_warns_and_keeps_within_a_small_message_limit(desk, login):
    small = {name: {"max.message.bytes": str(256 << 10)} for name in desk.topics.written}
    set_up(desk, without=lambda _, operation: operation == "DescribeConfigs", configs=small)
    desk.publish(ticks := market(30_000, symbols=40), Marking())
    service = desk.serve_marks(*login("serve"))
    desk.assert_marks_equal_backtest(ticks)
    assert f"DescribeConfigs is denied on the topic {desk.topics.state}" in service.log


def test_without_describe_configs_a_state_topic_that_deletes_is_still_refused(desk, login):
    set_up(
        desk,
        without=lambda _, operation: operation == "DescribeConfigs",
        configs={desk.topics.state: {"cleanup.policy": "delete"}},
    )
    assert "cleanup.policy=delete" in desk.serve(*login("serve")).fails()


@pytest.mark.parametrize("denied", [("Write",), ("Read", "Write", "DescribeConfigs")])
def test_without_the_acls_for_last_values_it_warns_and_all_still_works(desk, login, denied):
    set_up(desk, without=lambda name, operation: name.endswith("last-values") and operation in denied)
    desk.publish(ticks := related(seconds=600), Marking())
    service = desk.serve_marks(*login("serve"))
    desk.assert_marks_equal_backtest(ticks)
    assert f"on the topic {desk.topics.marks}-last-values" in service.log
    done = run("watch", *login("watch"), *desk.outlet[2:], "--latest", "--count", 3)
    assert sum(json.loads(line)["seq"] for line in done.stdout.splitlines()) == len(ticks)
