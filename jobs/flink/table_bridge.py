"""Into Flink SQL and out again, in a way that savepoints survive."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyflink.common import TypeInformation, Types
from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.table import ChangelogMode, Schema, StreamTableEnvironment, Table

from ... import sql
from ...udfs.keyed.workarounds import FRAME_TYPE

_VIEWS = Path(sql.__file__).with_name("views")
_OPTIONS = {
    "table.local-time-zone": "UTC",
    # Else the operators, and with them the state in a savepoint, would depend on the planner's guess of cost.
    "table.optimizer.agg-phase-strategy": "ONE_PHASE",
}


def table_environment(env: StreamExecutionEnvironment) -> StreamTableEnvironment:
    """A new one, so that its views are its own."""
    tables = StreamTableEnvironment.create(env)
    for option, value in _OPTIONS.items():
        tables.get_config().set(option, value)
    return tables


def view_sql(file: str, **parts: object) -> str:
    """A file of sql/views with its gaps filled. Users' text must already be a literal or an identifier."""
    return (_VIEWS / f"{file}.sql").read_text("utf-8").format(**parts)


def interval(seconds: int) -> str:
    """The text of an INTERVAL of the kind DAY TO SECOND."""
    return f"{seconds // 86_400} {seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def to_stream(
    tables: StreamTableEnvironment,
    table: Table,
    uid: str,
    sources: Iterable[DataStream],
    *,
    frames: bool = False,
    label: str = "",
) -> DataStream:
    """A table of one column, of texts or `frames`, as a stream, with a uid on each operator back to the `sources`.

    The planner's own uids depend on the whole job, so an added query would cost all the others their state.
    With a `label` the operators run in tasks of their own whose names have it, so that a failure can be traced.
    """
    data_types = get_gateway().jvm.org.apache.flink.table.api.DataTypes
    stream = tables._j_tenv.toDataStream(table._j_table, data_types.BYTES() if frames else data_types.STRING())
    return _marked(stream, FRAME_TYPE if frames else Types.STRING(), uid, sources, label)


def to_changelog(
    tables: StreamTableEnvironment, table: Table, uid: str, sources: Iterable[DataStream], *, label: str = ""
) -> DataStream:
    """The same for a table of one text that revises its rows: as `Row`s that say whether they add or take back."""
    stream = tables._j_tenv.toChangelogStream(
        table._j_table, Schema.new_builder().build()._j_schema, ChangelogMode.all()._j_changelog_mode
    )
    return _marked(stream, Types.ROW([Types.STRING()]), uid, sources, label)


def _marked(stream: Any, row_type: TypeInformation, uid: str, sources: Iterable[DataStream], label: str) -> DataStream:
    stream.getTransformation().setOutputType(row_type.get_java_type_info())
    head = get_gateway().jvm.org.apache.flink.streaming.api.operators.ChainingStrategy.HEAD
    shared = {source._j_data_stream.getTransformation().getId() for source in sources}
    seen = set(shared)
    counts: Counter[str] = Counter()
    pending = [stream.getTransformation()]
    while pending:
        step = pending.pop()
        if step.getId() not in seen:
            seen.add(step.getId())
            inputs = list(step.getInputs())
            pending.extend(inputs)
            if step.getClass().getSimpleName() not in ("PartitionTransformation", "UnionTransformation"):
                operator = "".join(filter(str.isalpha, step.getName().partition("[")[0].partition("(")[0]))
                counts[operator] += 1
                step.setUid(f"{uid}/{operator}{counts[operator]}")
                if label:
                    step.setName(f"{label} {step.getName()}")
                    if any(before.getId() in shared for before in inputs):
                        step.setChainingStrategy(head)
    return DataStream(stream)
