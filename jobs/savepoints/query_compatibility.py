"""Compares the queries in a savepoint with those of the job that is to start from it. Needs a running JVM."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from ...errors import InputError
from ...sql.selection import Queries


def query_uid(site_name: str, query_name: str, fingerprint: str) -> str:
    """What the uids of a query's operators start with. A file's name has no slash."""
    return f"{site_name}/query/{query_name}/{fingerprint}"


def saved_queries(savepoint: Path | str, site_name: str) -> dict[str, str]:
    """The fingerprint of each of the site's queries that has state in a savepoint, given as a folder or a URI."""
    start = f"{site_name}/query/"
    names = (uid.removeprefix(start).split("/") for uid in uids_with_state(savepoint) if uid.startswith(start))
    return {parts[0]: parts[1] for parts in names if len(parts) > 2}


def restore_options(savepoint: Path | str, site_name: str, queries: Queries, reset: Collection[str]) -> dict[str, str]:
    """The Flink options for restoring. Raises `InputError` if a query would lose state and is not in `reset`."""
    running, saved = queries.running, saved_queries(savepoint, site_name)
    lost = sorted(name for name in saved if running.get(name) != saved[name])
    reset = {*reset, *queries.superseded(saved)}
    causes = [
        f"the query {name!r} has been edited since, and its state does not fit. Undo the edit"
        if name in running
        else f"it holds state of the query {name!r}, which this job lacks. Give its file with --query"
        for name in lost
        if name not in reset
    ]
    if causes:
        flags = " ".join(f"--reset-query {name}" for name in lost if name not in reset)
        raise InputError(f"{'; '.join(causes)}, or drop that state alone with {flags}", savepoint)
    # The views' own state is left over when the last query goes, even one that kept none.
    return {"execution.state-recovery.ignore-unclaimed-state": "true"} if lost or not queries else {}


def uids_with_state(savepoint: Path | str) -> list[str]:
    """The uid of each operator that has state in a savepoint, or "" for one without a uid."""
    return [
        operator.getOperatorUid().orElse("")
        for operator in saved_operators(savepoint)
        if any(subtask.hasState() for subtask in operator.getStates().toArray())
    ]


def saved_operators(savepoint: Path | str) -> list[Any]:
    """Java's `OperatorState` of each operator in a savepoint."""
    jvm = get_gateway().jvm
    runtime = jvm.org.apache.flink.runtime
    try:
        location = runtime.state.filesystem.AbstractFsCheckpointStorageAccess.resolveCheckpointPointer(str(savepoint))
        stream = jvm.java.io.DataInputStream(location.getMetadataHandle().openInputStream())
        try:
            loader = jvm.Thread.currentThread().getContextClassLoader()
            metadata = runtime.checkpoint.Checkpoints.loadCheckpointMetadata(stream, loader, str(savepoint))
        finally:
            stream.close()
    except (Py4JJavaError, JavaException) as error:
        raise InputError(
            "Flink cannot read this savepoint's _metadata; copy the whole folder again", savepoint
        ) from error
    return list(metadata.getOperatorStates().toArray())
