"""Says why a job on the embedded Flink failed, and which of the user's queries is to blame, if one is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from py4j.protocol import Py4JError, Py4JJavaError
from pyflink.util.exceptions import JavaException

from ...errors import RfinferError
from ...sql.query import Query
from ..flink.embedded import start_flink
from ..flink.failures import innermost_cause, job_failure, task_failure
from ..graph.queries import label

_FAILED_CASTS = ("NumberFormatException", "DateTimeException", "DateTimeParseException")
_BAD_CSV = (
    "; this is in the file of {}. Flink reads UTF-8 with commas, and no header or blank line. Give the table "
    "'csv.field-delimiter' = ';' for another separator, or 'csv.ignore-parse-errors' = 'true' to pass over such lines"
)


class QueryFailure(RfinferError):
    """A query that Flink accepted has failed while it ran."""

    def __init__(self, query: Query, site_name: str, trace: str) -> None:
        name, message = innermost_cause(trace)
        hint = "; TRY_CAST gives NULL for such a value" if name in _FAILED_CASTS else ""
        if "org.apache.flink.formats.csv" in trace:
            hint = _BAD_CSV.format(" or ".join(table.name for table in query.own_tables) or "a table")
        self.query, self.cause = query, f"{name}: {message.rstrip('.')}{hint}"
        super().__init__(f"{query.file}: the query failed{site_name and f' at {site_name}'}: {self.cause}")
        self.add_note(trace)


@contextmanager
def failures_explained(site_name: str, suspects: Sequence[Query]) -> Iterator[None]:
    """Turn what a job raises into an `RfinferError`, or into a `QueryFailure` if it came from one of the `suspects`."""
    flink = start_flink()
    start = flink.log_file.stat().st_size
    try:
        yield
    except (Py4JJavaError, JavaException) as error:
        log = flink.log_file.read_bytes()[start:].decode(errors="replace")
        for query in suspects:
            if trace := task_failure(label(query), log):
                raise QueryFailure(query, site_name, trace) from None
        raise job_failure(str(error), flink.log()) from None
    except Py4JError as error:
        raise job_failure(f"JavaError: the JVM has ended (status {flink.process.poll()})", flink.log()) from error
