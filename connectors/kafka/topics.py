"""The names of a site's topics, and their creation."""

import hashlib
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, NamedTuple

from ...errors import InputError, RfinferError
from .access import Access

DEFAULT_PREFIX = "rfinfer"
MEASUREMENTS = ("reads", "sensors", "positions", "catalog")
INPUTS = (*MEASUREMENTS, "handoffs", "lookups")
FOREIGN = "reads-topic"
"""A topic of reads that is someone else's: the job only reads it, whatever its settings."""
SOURCES = (*INPUTS, FOREIGN)
OUTPUTS = ("events", "changes", "passes", "alerts", "notices", "late", "dead-letters", "rounds")
# Below the broker's default limit of 1 MB.
MAX_MESSAGE_BYTES = 900_000

_BROKER_DEFAULT = -1
_WIDE = ("reads", "events")
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_-]{1,100}")
_CONNECT_MS = 15_000
_CREATE_MS = 120_000
_TIME_TYPE, _APPEND_TIME = "message.timestamp.type", "LogAppendTime"
_RETENTION, _FOREVER = "retention.ms", "-1"
_POLICY = "cleanup.policy"
_PACKAGES = {"GSSAPI": "gssapi", "AWS_MSK_IAM": "botocore"}
_RIGHTS = "docs/operations.md lists the rights that are needed"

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


class Found(NamedTuple):
    """What `ensure` knows of some topics."""

    partitions: dict[str, int]
    warnings: list[str]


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
    from kafka.errors import AuthorizationError, KafkaError

    package = _PACKAGES.get(access.settings.get("sasl.mechanism", ""))
    if package and find_spec(package) is None:
        raise RfinferError(f"this sasl.mechanism needs a further Python package: pip install {package}")
    try:
        yield
    except AuthorizationError as error:
        raise RfinferError(f"Kafka at {access.servers} refused this user: {str(error)[:300]}; {_RIGHTS}") from error
    except KafkaError as error:
        raise RfinferError(
            f"Kafka at {access.servers}: {str(error)[:300]}. Check --kafka and --kafka-config, or run "
            "`rfinfer cluster start`"
        ) from error


def ensure(access: Access, topics: Iterable[str], rights: Mapping[str, Iterable[str]] | None = None) -> Found:
    """Create those topics that are missing, and check their settings.

    `rights` has the operations that the user needs on each topic. Those that are not among `topics` must exist.
    """
    from kafka import KafkaAdminClient

    names, rights = sorted(set(topics)), rights or {}
    with explained(access), closing(KafkaAdminClient(**access.for_python(), bootstrap_timeout_ms=_CONNECT_MS)) as admin:
        existing = set(admin.list_topics())
        if missing := sorted(rights.keys() - existing - set(names)):
            raise InputError(f"Kafka has no topic {missing[0]}, or this user lacks the right Describe on it")
        for name in names:
            if name not in existing:
                _create(admin, name, access.replicas)
        admin.wait_for_topics(names, timeout_ms=_CREATE_MS)
        described = {topic["name"]: topic for topic in admin.describe_topics(sorted({*names, *rights}))}
        for name, needed in rights.items():
            _check_rights(described[name], needed)
        warnings = _check_settings(admin, [name for name in names if name in existing and kind_of(name) in INPUTS])
    single = [name for name in names if any(len(one["replica_nodes"]) == 1 for one in described[name]["partitions"])]
    if single and access.replicas != 1:
        warnings.append(
            f"topics with one replica are lost with their broker's disk: {len(single)} here, such as {single[0]}. "
            "New topics take --replication-factor; give 1 to accept this"
        )
    return Found({name: len(topic["partitions"]) for name, topic in described.items()}, warnings)


def non_empty(access: Access, topics: Iterable[str]) -> list[str]:
    """Those of the topics that exist and have ever been written to."""
    from kafka import KafkaConsumer, TopicPartition

    with explained(access), closing(KafkaConsumer(**access.for_python(), bootstrap_timeout_ms=_CONNECT_MS)) as consumer:
        names = consumer.topics().intersection(topics)
        partitions = [TopicPartition(name, number) for name in names for number in consumer.partitions_for_topic(name)]
        ends = consumer.end_offsets(partitions) if partitions else {}
    return sorted({partition.topic for partition, end in ends.items() if end})


def _create(admin: Any, topic: str, replicas: int | None) -> None:
    from kafka import errors

    settings = {_TIME_TYPE: _APPEND_TIME} if kind_of(topic) in INPUTS else {}
    if kind_of(topic) == "catalog":
        # Compaction would refuse the senders that give no key.
        settings[_RETENTION] = _FOREVER
    layout = {
        "num_partitions": _BROKER_DEFAULT if kind_of(topic) in _WIDE else 1,
        "replication_factor": replicas or _BROKER_DEFAULT,
        "configs": settings,
    }
    try:
        # Another command may be creating the same topic just now.
        with suppress(errors.TopicAlreadyExistsError):
            admin.create_topics({topic: layout}, timeout_ms=_CREATE_MS)
    except errors.InvalidReplicationFactorError:
        raise InputError(f"Kafka has too few brokers for the replicas of {topic}; lower --replication-factor") from None
    except errors.AuthorizationError:
        raise RfinferError(f"this user may neither Describe nor Create the topic {topic}; {_RIGHTS}") from None


def _check_rights(topic: dict[str, Any], needed: Iterable[str]) -> None:
    # A broker need not tell.
    granted = {name.replace("_", "") for name in topic.get("authorized_operations") or ()}
    if granted and (lacking := [right for right in needed if right.upper() not in granted]):
        raise RfinferError(f"this user lacks the right {' and '.join(lacking)} on the topic {topic['name']}; {_RIGHTS}")


def _check_settings(admin: Any, inputs: list[str]) -> list[str]:
    """Raise `InputError` for what cannot work, and warn of what can lose data."""
    from kafka.admin import ConfigResource

    if not inputs:
        return []
    asked = [ConfigResource("TOPIC", name, [_TIME_TYPE, _RETENTION, _POLICY]) for name in inputs]
    warnings = []
    for name, found in admin.describe_configs(asked, config_filter="all")["topic"].items():
        settings = {key: about["value"] for key, about in found.items()}
        if not settings:
            raise RfinferError(f"this user lacks the right DescribeConfigs on the topic {name}; {_RIGHTS}")
        if settings[_TIME_TYPE] != _APPEND_TIME:
            other_way = ". Or give a topic that you may not change as --reads-topic" if kind_of(name) == "reads" else ""
            raise InputError(
                f"set {_TIME_TYPE}={_APPEND_TIME} on the topic {name}: a site's time must not hang on a sender's "
                f"clock{other_way}"
            )
        if kind_of(name) == "catalog" and "delete" in settings[_POLICY] and settings[_RETENTION] != _FOREVER:
            warnings.append(
                f"the rows in {name} expire, and a job that starts anew would not know their tags. Set "
                f"{_RETENTION}={_FOREVER} or {_POLICY}=compact on it"
            )
    return warnings
