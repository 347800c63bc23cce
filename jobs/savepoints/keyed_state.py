"""Reads our operators' map states out of a savepoint with Flink's own restore classes, in a JVM but with no job.

The State Processor API does this for Java functions only, and is not part of the pip distribution.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from ...errors import InputError
from .query_compatibility import saved_operators

# Python's coders put an int32 length before each text and byte string.
_LENGTH_BYTES = 4
_PROCESS_MODE_PREFIX = "python-state-"


@dataclass(frozen=True)
class KeyState:
    """What one operator holds for one key: each map state by its name, empty if there is none."""

    uid: str
    key: str
    maps: defaultdict[str, dict[str, bytes]]


def read_keyed_state(savepoint: Path, state_names: Collection[str]) -> list[KeyState]:
    """The states with these names, which must map text to bytes, of every key of every operator."""
    found: dict[tuple[str, str], KeyState] = {}
    try:
        for uid, max_parallelism, handle in _keyed_handles(savepoint):
            for key, state_name, entry, value in _entries(handle, max_parallelism, state_names):
                found.setdefault((uid, key), KeyState(uid, key, defaultdict(dict))).maps[state_name][entry] = value
    except (Py4JJavaError, JavaException) as error:
        raise InputError("Flink cannot read this savepoint; copy the whole folder again", savepoint) from error
    return [found[place] for place in sorted(found)]


def _keyed_handles(savepoint: Path) -> Iterator[tuple[str, int, Any]]:
    for operator in saved_operators(savepoint.resolve()):
        for subtask in operator.getStates().toArray():
            for handle in subtask.getManagedKeyedState().toArray():
                if handle.getClass().getSimpleName() != "KeyGroupsSavepointStateHandle":
                    raise InputError("this is a checkpoint or a native savepoint; take a canonical one", savepoint)
                yield operator.getOperatorUid().orElse(""), operator.getMaxParallelism(), handle


def _entries(handle: Any, max_parallelism: int, state_names: Collection[str]) -> Iterator[tuple[str, str, str, bytes]]:
    """The key, the state's name, the map's key and the value of each entry."""
    java = get_gateway().jvm
    state, memory = java.org.apache.flink.runtime.state, java.org.apache.flink.core.memory
    header, stream = state.KeyedBackendSerializationProxy(_class_loader()), handle.openInputStream()
    try:
        header.read(memory.DataInputViewStreamWrapper(stream))
    finally:
        stream.close()
    described = enumerate(header.getStateMetaInfoSnapshots().toArray())
    wanted = {number: _MapFormat(about) for number, about in described if _name(about) in state_names}
    if not wanted:
        return
    keys = header.getKeySerializerSnapshot().restoreSerializer()
    key_group_bytes = state.CompositeKeySerializationUtils.computeRequiredBytesInKeyGroupPrefix(max_parallelism)
    restored = state.restore.FullSnapshotRestoreOperation(
        handle.getKeyGroupRange(),
        _class_loader(),
        java.java.util.Collections.singletonList(handle),
        state.StateSerializerProvider.fromNewRegisteredSerializer(keys),
    ).restore()
    for result in _each(restored):
        for key_group in _each(result.getRestoredKeyGroups()):
            for entry in _each(key_group.getKeyGroupEntries()):
                if stored := wanted.get(entry.getKvStateId()):
                    address = memory.DataInputDeserializer(entry.getKey()[key_group_bytes:])
                    key = keys.deserialize(address).getField(0)
                    yield key, stored.name, stored.map_key(address), stored.value(entry.getValue())


class _MapFormat:
    """In thread mode a map holds Java strings and byte arrays; in process mode, what Python's coders made of them."""

    def __init__(self, about: Any) -> None:
        self.name = _name(about)
        self._namespaces = about.getTypeSerializerSnapshot("NAMESPACE_SERIALIZER").restoreSerializer()
        self._map_keys = about.getTypeSerializerSnapshot("VALUE_SERIALIZER").restoreSerializer().getKeySerializer()
        self._coded = self._map_keys.getClass().getSimpleName() != "StringSerializer"

    def map_key(self, address: Any) -> str:
        self._namespaces.deserialize(address)
        map_key = self._map_keys.deserialize(address)
        return map_key.getData()[_LENGTH_BYTES:].decode() if self._coded else map_key

    def value(self, stored: bytes) -> bytes:
        # A flag for null and the length of Java's array come first.
        return bytes(stored[1 + _LENGTH_BYTES * (1 + self._coded) :])


def _name(about: Any) -> str:
    return about.getName().removeprefix(_PROCESS_MODE_PREFIX)


def _each(iterator: Any) -> Iterator[Any]:
    try:
        while iterator.hasNext():
            yield iterator.next()
    finally:
        iterator.close()


def _class_loader() -> Any:
    return get_gateway().jvm.Thread.currentThread().getContextClassLoader()
