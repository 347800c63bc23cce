"""The yardstick: pure Flink SQL that parses a file and counts its reads. It loads nothing that it does not need."""

import os
import tempfile
from importlib.resources import files
from pathlib import Path

from pyflink.table import StreamTableEnvironment

from ...jobs.flink.embedded import new_environment


def count_reads(reads_file: Path) -> int:
    """Count per reader and five minutes, and return the total."""
    # Into files, because fetching each row to Python would take longer than the job.
    with tempfile.TemporaryDirectory() as folder:
        tables = with_raw_reads(reads_file)
        tables.execute_sql(statement("counts.sql").format(uri=Path(folder).as_uri()))
        tables.execute_sql(statement("yardstick.sql")).wait()
        lines = [line for part in Path(folder).glob("part-*") for line in part.read_text("utf-8").splitlines()]
    return sum(int(line.rpartition(",")[2]) for line in lines)


def with_raw_reads(reads_file: Path) -> StreamTableEnvironment:
    """An environment in which the file is the table `raw_reads`."""
    # Our own job does without the optimising compiler. This one does its work in the JVM, and must not be held back.
    os.environ["RFINFER_JAVA_OPTIONS"] = "-XX:TieredStopAtLevel=4"
    environment = new_environment(parallelism=1, options={"execution.checkpointing.interval": "1 d"})
    tables = StreamTableEnvironment.create(environment)
    with reads_file.open("rb") as file:
        rssi = " rssi FLOAT," if b"rssi" in file.readline() else ""
    tables.execute_sql(statement("reads.sql").format(uri=reads_file.resolve().as_uri(), rssi=rssi))
    return tables


def statement(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
