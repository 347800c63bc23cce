"""Joins tables and streams so that their state can be restored after the job has changed around them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.table import StreamTableEnvironment, Table, TableDescriptor


class Wiring:
    """A table environment whose operators get uids below `scope`. Flink's own would hang on the whole graph.

    The names of its sources end in `source_label`, which savepoints keep.
    """

    def __init__(self, env: StreamExecutionEnvironment, scope: str, source_label: str = "") -> None:
        self._env, self._scope, self._source_label = env, scope, source_label
        self.tables = StreamTableEnvironment.create(env)
        # Else the planner leaves it open, and it becomes whatever the job's is at the end.
        self.tables.get_config().set("table.exec.resource.default-parallelism", str(env.get_parallelism()))
        self._inputs: set[int] = set()

    def table(self, stream: DataStream) -> Table:
        self._inputs.add(stream._j_data_stream.getTransformation().getId())
        return self.tables.from_data_stream(stream)

    def stream(self, name: str, table: Table) -> DataStream:
        stream = self.tables.to_data_stream(table)
        self._set_uids(name, [stream._j_data_stream.getTransformation()])
        return stream

    def write(self, name: str, sink: str | TableDescriptor, table: Table) -> None:
        added = self._env._j_stream_execution_environment.getTransformations()
        before = len(added)
        self.tables.create_statement_set().add_insert(sink, table).attach_as_datastream()
        self._set_uids(name, [added[index] for index in range(before, len(added))])

    def _set_uids(self, name: str, last: list[Any]) -> None:
        """By class and position, from the last operator back to the streams that the table was made of."""
        waiting, seen, count = list(last), set(self._inputs), Counter[str]()
        while waiting:
            transformation = waiting.pop()
            if transformation.getId() not in seen:
                seen.add(transformation.getId())
                kind = transformation.getClass().getSimpleName().removesuffix("Transformation")
                transformation.setUid(f"{self._scope}/{name}/{kind}/{count[kind]}")
                count[kind] += 1
                if kind == "Source":
                    transformation.setName(transformation.getName() + self._source_label)
                waiting.extend(transformation.getInputs())


@contextmanager
def single_subtask(env: StreamExecutionEnvironment) -> Iterator[None]:
    """What is built inside has parallelism 1, also the operators that PyFlink adds."""
    parallelism = env.get_parallelism()
    env.set_parallelism(1)
    try:
        yield
    finally:
        env.set_parallelism(parallelism)
