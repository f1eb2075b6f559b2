"""What a cluster's admin must create for an account that may create nothing."""

from dataclasses import dataclass

from stream_fts.kafka.client.topics import COMPACTED, LEAST_MESSAGE_BYTES, REPLICAS, Topics, last_values_topic


@dataclass(frozen=True)
class TopicNeed:
    """A topic to create."""

    name: str
    partitions: int
    replicas: int
    config: dict[str, str]


@dataclass(frozen=True)
class Grant:
    """The operations that one command needs on one resource. Read and Write each include Describe."""

    command: str
    resource_type: str
    name: str
    pattern: str
    operations: list[str]


@dataclass(frozen=True)
class Needs:
    """`serve`'s grants also do for `export-state` and `admin`."""

    topics: list[TopicNeed]
    acls: list[Grant]
    least_message_bytes: int = LEAST_MESSAGE_BYTES


def needs_of(names: Topics, partitions: int) -> Needs:
    outputs, last_values = names.outputs, list(map(last_values_topic, names.outputs))
    safe = {"min.insync.replicas": str(REPLICAS - 1)}
    topics = [TopicNeed(name, partitions, REPLICAS, safe) for name in (names.ticks, *outputs)]
    topics.append(TopicNeed(names.dead_letters, 1, REPLICAS, safe))
    topics += [
        TopicNeed(name, count, REPLICAS, safe | COMPACTED)
        for name, count in ((names.state, partitions), (names.owners, 1), *((name, 1) for name in last_values))
    ]
    everything = ["Read", "Write", "DescribeConfigs"]
    acls = [
        Grant("serve", "topic", names.ticks, "literal", ["Read", "DescribeConfigs"]),
        *(Grant("serve", "topic", name, "literal", everything) for name in names.written + last_values),
        Grant("serve", "group", names.group, "literal", ["Read"]),
        Grant("serve", "transactional-id", names.transactional_id(0).removesuffix("0"), "prefixed", ["Write"]),
        Grant("publish", "topic", names.ticks, "literal", everything),
        *(Grant("watch", "topic", name, "literal", ["Read"]) for name in outputs + last_values),
    ]
    return Needs(topics, acls)
