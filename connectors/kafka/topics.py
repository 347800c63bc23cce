"""The names of a site's topics, and their creation."""

import hashlib
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, RfinferError
from .access import Access

DEFAULT_PREFIX = "rfinfer"
MEASUREMENTS = ("reads", "sensors", "positions", "catalog")
INPUTS = (*MEASUREMENTS, "handoffs", "lookups")
OUTPUTS = ("events", "changes", "passes", "alerts", "notices", "late", "dead-letters")
# Below the broker's default limit of 1 MB.
MAX_MESSAGE_BYTES = 900_000

_BROKER_DEFAULT = -1
_WIDE = ("reads", "events")
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_-]{1,100}")
_CONNECT_MS = 15_000
_CREATE_MS = 120_000
_APPEND_TIME = {"message.timestamp.type": "LogAppendTime"}

# kafka-python logs every retry as an error, and Python prints those when nobody has set up logging.
logging.getLogger("kafka").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Topics:
    """`PREFIX.SITE.KIND`"""

    site: str
    prefix: str = DEFAULT_PREFIX

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,100}", self.prefix):
            raise InputError("--topic-prefix takes up to 100 letters, digits, dots, hyphens and underscores")

    def __getitem__(self, kind: str) -> str:
        return f"{self.prefix}.{plain_name(self.site)}.{kind}"


def plain_name(site: str) -> str:
    """The site's name if Kafka allows it, else a likeness that no other name shares."""
    if _PLAIN_NAME.fullmatch(site):
        return site
    return f"{re.sub(r'[^A-Za-z0-9-]+', '-', site)[:80]}-{hashlib.sha256(site.encode()).hexdigest()[:8]}"


def kind_of(topic: str) -> str:
    return topic.rpartition(".")[2]


@contextmanager
def explained(access: Access) -> Iterator[None]:
    """Turn kafka-python's failures into a message that says what to try."""
    from kafka.errors import KafkaError

    try:
        yield
    except KafkaError as error:
        raise RfinferError(
            f"Kafka at {access.servers}: {str(error)[:300]}. Check --kafka and --kafka-config, or run "
            "`rfinfer cluster start`"
        ) from error


def ensure(access: Access, topics: Iterable[str]) -> dict[str, int]:
    """Create those topics that are missing, and give the number of partitions of each."""
    from kafka import KafkaAdminClient
    from kafka.errors import TopicAlreadyExistsError

    names = sorted(set(topics))
    with explained(access), closing(KafkaAdminClient(**access.for_python(), bootstrap_timeout_ms=_CONNECT_MS)) as admin:
        existing = set(admin.list_topics())
        for name in names:
            if name not in existing:
                # Another command may be creating the same topic just now.
                with suppress(TopicAlreadyExistsError):
                    admin.create_topics({name: _layout(name)}, timeout_ms=_CREATE_MS)
        admin.wait_for_topics(names, timeout_ms=_CREATE_MS)
        _check_times(admin, [name for name in names if name in existing and kind_of(name) in INPUTS])
        return {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics(names)}


def non_empty(access: Access, topics: Iterable[str]) -> list[str]:
    """Those of the topics that exist and have ever been written to."""
    from kafka import KafkaConsumer, TopicPartition

    with explained(access), closing(KafkaConsumer(**access.for_python(), bootstrap_timeout_ms=_CONNECT_MS)) as consumer:
        names = consumer.topics().intersection(topics)
        partitions = [TopicPartition(name, number) for name in names for number in consumer.partitions_for_topic(name)]
        ends = consumer.end_offsets(partitions) if partitions else {}
    return sorted({partition.topic for partition, end in ends.items() if end})


def _layout(topic: str) -> dict[str, object]:
    return {
        "num_partitions": _BROKER_DEFAULT if kind_of(topic) in _WIDE else 1,
        "configs": _APPEND_TIME if kind_of(topic) in INPUTS else {},
    }


def _check_times(admin: Any, topics: list[str]) -> None:
    from kafka.admin import ConfigResource

    if not topics:
        return
    ((key, needed),) = _APPEND_TIME.items()
    found = admin.describe_configs([ConfigResource("TOPIC", name, [key]) for name in topics], config_filter="all")
    for name, settings in found["topic"].items():
        if settings[key]["value"] != needed:
            raise InputError(f"set {key}={needed} on the topic {name}: a site's time must not hang on a sender's clock")
