"""The one pass over files of reads: parses blocks on several threads, sorts each, and writes it to scratch.

Nothing is handed on before the end, so what is refused or set aside cannot depend on the order of the rows.
"""

import json
import os
import shutil
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....errors import InputError
from ....inference.groups import compact
from ....inference.native.grouping import distinct_rows, grouped
from ....inference.native.numbering import Numbering
from ....inference.site import Site
from ....inference.tables import READS, TIME
from ..base import limits
from ..base.column_names import READS_LAYOUT, with_advice
from ..base.options import InputOptions
from ..base.rows import REJECTED, Parsed, describe_rejected, rejected_table
from ..formats.detect import Source, Task
from ..text.cells import NOT_UTF8
from ..values.bad_clocks import FAR_OFF, believable_ms, long_pauses
from ..values.reader_ids import file_readers
from ..values.row_parser import USER_MEMORY, Parser
from ..values.stays import STEP_MS, ends_ms, filled_in, filled_in_counts
from ..values.tag_ids import doubtful, twins
from ..values.times import DAY_MS, READ_AS_DAYS
from . import sorted_runs as stored
from .sorted_runs import Recording, between, in_time_order, mapped, tags_in, times_ms

STDIN = Path("-")
Progress = Callable[[int, int], None]
_Result = TypeVar("_Result")
_MOST_THREADS = 8
# Fewer rows than this that are not UTF-8 are damage. More are a code page.
_CODE_PAGE_SHARE, _CODE_PAGE_ROWS = 0.01, 2
_NEVER_SET = "never set"
_STAYS_FILE = "stays.arrows"
_STAYS = pa.schema([*(stored.RUNS.field(name) for name in READS.names), ("last_seen", TIME)])
_Counts = tuple[NDArray[np.int64], NDArray[np.int64]]
"""Seconds in ascending order, and the reads in each."""


class _Block(NamedTuple):
    parsed: Parsed
    user_memory: pa.Table
    tids: pa.Table
    stays: pa.Table
    counts: _Counts


def record(
    files: Sequence[Path],
    scratch: Path,
    options: InputOptions | None = None,
    *,
    site: Site | None = None,
    known_tags: pa.Array | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Parse files of reads into the folder `scratch`, which must outlive the result.

    `known_tags` are the catalog's ids. `progress` is told the bytes done and their total.
    """
    scratch.mkdir(parents=True, exist_ok=True)
    sources = [_source(file, scratch / f"piped-{n}", options or InputOptions()) for n, file in enumerate(files)]
    sizes = [source.path.stat().st_size for source in sources]
    with ExitStack() as open_files:
        spool = _Spool(scratch, open_files)
        readers = file_readers([source.name for source in sources])
        for index, source in enumerate(sources):
            for _ in spool.add(source, site, readers[index], may_be_empty=len(sources) > 1):
                if progress:
                    progress(sum(sizes[:index]) + source.bytes_read, sum(sizes))
        index_fields = spool.finish(sources, known_tags)
    rejected = mapped(scratch / stored.REJECTED_FILE).read_all()
    if not index_fields:
        raise _nothing_usable(sources, rejected)
    index_fields["warnings"] = spool.warnings + describe_rejected(rejected)
    (scratch / stored.INDEX_FILE).write_text(json.dumps(index_fields), "utf-8")
    return Recording(scratch)


class _Spool:
    def __init__(self, folder: Path, open_files: ExitStack) -> None:
        def writer(name: str, schema: pa.Schema) -> pa.RecordBatchStreamWriter:
            file = open_files.enter_context(pa.OSFile(bytes(folder / name), "wb"))
            return open_files.enter_context(pa.ipc.new_stream(file, schema))

        self.warnings: list[str] = []
        self._folder, self._skipped = folder, 0
        self._runs, self._seconds = writer(stored.RUNS_FILE, stored.RUNS), writer(stored.SECONDS_FILE, stored.SECONDS)
        self._rejected = writer(stored.REJECTED_FILE, REJECTED)
        self._user_memory = writer(stored.USER_MEMORY_FILE, USER_MEMORY)
        self._tids: list[pa.Table] = []
        self._has_unset_clock = False
        self._file_of_run: list[str] = []
        self._counts: list[_Counts] = []
        self._stays, self._has_stays = writer(_STAYS_FILE, _STAYS), False
        self._name_files = {column: writer(file, stored.NAMES) for column, file in stored.NAME_FILES.items()}
        self._tags, self._readers = Numbering(), Numbering()
        self._reader_reads = np.zeros(0, np.int64)

    def add(self, source: Source, site: Site | None, file_reader: str, *, may_be_empty: bool) -> Iterator[None]:
        """Spool one file, yielding after each block."""
        if may_be_empty and not source.path.stat().st_size:
            self.warnings.append(f"{source.name}: the file is empty")
            return
        parser = Parser(source.options, site, source.time_columns, file_reader)
        rows, not_utf8 = 0, []
        for block in _in_order(partial(_parse, task, parser) for task in source.tasks()):
            reads, rejected, skipped = block.parsed
            rows, self._skipped = rows + len(reads) + len(rejected), self._skipped + skipped
            self._user_memory.write(block.user_memory)
            self._tids += [block.tids] * bool(len(block.tids))
            if len(rejected):
                self._rejected.write(rejected)
                self._has_unset_clock |= pc.any(pc.match_substring(rejected["reason"], _NEVER_SET)).as_py()
                not_utf8 += rejected["line"].filter(pc.equal(rejected["reason"], NOT_UTF8)).to_pylist()
            for run in reads.to_batches() if len(reads) else ():
                self._write(run)
                self._file_of_run.append(source.name)
            for stays in block.stays.to_batches() if len(block.stays) else ():
                self._stays.write(self._numbered(stays, _STAYS))
                self._has_stays = True
            self._counts.append(block.counts)
            if len(self._readers.names) > limits.READERS:
                cause = f"more readers than the limit of {limits.READERS:,}: give the right --column reader_id=NAME"
                raise InputError(cause, source.name)
            yield
        if len(not_utf8) >= max(_CODE_PAGE_ROWS, _CODE_PAGE_SHARE * rows):
            raise InputError(NOT_UTF8, source.name, not_utf8[0])
        self.warnings += [f"{source.name}: {note}" for note in sorted(parser.notes)]

    def _write(self, run: pa.RecordBatch) -> None:
        run = self._numbered(run, stored.RUNS)
        self._runs.write(run)
        self._count_readers(run["reader_id"], 1)

    def _numbered(self, rows: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
        tags, readers = (
            pc.take(numbering.numbers(names.dictionary), names.indices, boundscheck=False)
            for numbering, names in ((self._tags, rows["tag_id"]), (self._readers, rows["reader_id"]))
        )
        return pa.record_batch([rows["time"], tags, readers, *rows.columns[3:]], schema=schema)

    def _count_readers(self, readers: pa.Array, sign: int) -> None:
        counts = sign * np.bincount(readers.to_numpy(), minlength=len(self._readers.names))
        counts[: len(self._reader_reads)] += self._reader_reads
        self._reader_reads = counts

    def finish(self, sources: list[Source], known_tags: pa.Array | None) -> dict[str, object]:
        """Settle what needs all the rows, and return the index. It is empty if there are no reads."""
        if not self._file_of_run:
            return {}
        seconds, reads = _summed(self._counts)
        runs = list(mapped(self._folder / stored.RUNS_FILE))
        start_ms, end_ms = believable_ms(seconds * 1000, reads, partial(self._readers_between, runs))
        kept = (seconds * 1000 >= start_ms) & (seconds * 1000 < end_ms)
        if not kept.all() and not sources[0].options.trust_clocks:
            runs = self._without_far_off(runs, start_ms, end_ms)
            # The flag also lets in times before 2005, and takes small numbers for seconds.
            would_harm = self._has_unset_clock or any(READ_AS_DAYS in warning for warning in self.warnings)
            would_help = (seconds[-1] - seconds[0]) * 1000 <= limits.SPAN_DAYS * DAY_MS and not would_harm
            advice = "give --trust-clocks" if would_help else "put them into a file of their own, and run that apart"
            self.warnings.append(f"some reads are far in time from the others; if their times are right, {advice}")
            seconds, reads = seconds[kept], reads[kept]
        self.warnings += ([] if sources[0].options.trust_clocks else long_pauses(seconds * 1000)) + _shared_epcs(
            self._tids
        )
        if (seconds[-1] - seconds[0]) * 1000 > limits.SPAN_DAYS * DAY_MS:
            first, last = seconds[[0, -1]].astype("M8[s]").astype("M8[D]")
            cause = f"the reads run from {first} to {last}, longer than the limit of {limits.SPAN_DAYS:,} days"
            raise InputError(f"{cause}: split them, or mend the clocks", sources[0].name)
        rows, last_ms = int(reads.sum()), max(int(times_ms(run)[-1]) for run in runs)
        for run in self._filled_in(int(seconds[0]) * 1000, last_ms, sources[0].name):
            self._runs.write(run)
            seconds, reads = _summed([(seconds, reads), _per_second(run)])
            last_ms = max(last_ms, int(times_ms(run)[-1]))
        self._seconds.write(pa.table([seconds, reads], schema=stored.SECONDS))
        tags, readers = self._tags.names, self._readers.names
        for column, names in (("tag_id", tags), ("reader_id", readers)):
            self._name_files[column].write(pa.record_batch([names], schema=stored.NAMES))
        reader_reads = sorted(zip(readers.to_pylist(), self._reader_reads.tolist(), strict=True))
        return {
            "version": stored.VERSION,
            "reads": int(reads.sum()),
            "filled_in": int(reads.sum()) - rows,
            "skipped": self._skipped,
            "first_ms": min(int(times_ms(run)[0]) for run in runs),
            "last_ms": last_ms,
            "reader_reads": {name: count for name, count in reader_reads if count},
            "twins": _twins(tags_in(runs, tags), known_tags) if len(doubtful(tags)) else {},
        }

    def _filled_in(self, first_ms: int, last_ms: int, file: str) -> Iterator[pa.Table]:
        """The runs for the stays that begin in this range. They come last, so that a row counts once until then."""

        def kept() -> Iterator[pa.Table]:
            for stays in mapped(self._folder / _STAYS_FILE) if self._has_stays else ():
                yield pa.table(stays).filter((times_ms(stays) >= first_ms) & (times_ms(stays) <= last_ms))

        total = sum(int(filled_in_counts(*ends_ms(stays)).sum()) for stays in kept())
        if total > limits.FILLED_IN_READS:
            cause = (
                f"at one every {STEP_MS // 1000} s from first to last seen, the rows stand for {total:,} reads, more "
                f"than the limit of {limits.FILLED_IN_READS:,}: split them, and run the parts with --savepoint-to"
            )
            raise InputError(cause, file)
        for stays in kept():
            for reads in filled_in(stays):
                yield in_time_order(reads.append_column("line", pa.nulls(len(reads), pa.uint32())))

    def _readers_between(self, runs: list[pa.RecordBatch], start_ms: int, end_ms: int) -> list[str]:
        parts = pa.chunked_array([between(run, start_ms, end_ms)["reader_id"] for run in runs])
        return list(self._readers.names.take(parts.unique()).to_pylist())

    def _without_far_off(self, runs: list[pa.RecordBatch], start_ms: int, end_ms: int) -> list[pa.RecordBatch]:
        for file, run in zip(self._file_of_run, runs, strict=True):
            for part in (between(run, 0, start_ms), between(run, end_ms, np.iinfo(np.int64).max)):
                stamps = np.datetime_as_string(times_ms(part).astype("M8[ms]"), timezone="UTC")
                names = self._tags.names.take(part["tag_id"]), self._readers.names.take(part["reader_id"])
                columns = (column.to_pylist() for column in (part["line"], *names))
                rows = (
                    (file, line, FAR_OFF.format(source=f"reader {reader}"), f"{stamp},{tag},{reader}".encode())
                    for stamp, line, tag, reader in zip(stamps, *columns, strict=True)
                )
                self._rejected.write(rejected_table(rows))
                self._count_readers(part["reader_id"], -1)
        return [part for run in runs if len(part := between(run, start_ms, end_ms))]


def _parse(task: Task, parser: Parser) -> _Block:
    rows = task()
    (reads, rejected, skipped), stays = parser.reads(rows)
    lines = rows.lines[rows.usable()] if rows.reasons else rows.lines
    tids = parser.tids(rows, reads)
    reads = compact(compact(reads), "reader_id")
    run = in_time_order(reads.append_column("line", pa.array(lines.astype(np.uint32))))
    stays = compact(compact(stays), "reader_id") if len(stays) else stays
    return _Block(Parsed(run, rejected, skipped), parser.user_memory(rows, reads), tids, stays, _per_second(run))


def _shared_epcs(tids: list[pa.Table]) -> list[str]:
    """A warning if several chips have one EPC, as they do before they are encoded."""
    if not tids:
        return []
    counts = grouped(distinct_rows(pa.concat_tables(tids)), ["tag_id"], [("tid", "count")])
    shared = counts.filter(pc.greater(counts["tid_count"], 1)).sort_by([("tid_count", "descending")])
    others = f", and {len(shared) - 1:,} more EPCs with several" * (len(shared) > 1)
    return [
        f"the EPC {worst['tag_id']} comes with {worst['tid_count']:,} TIDs{others}, so different tags count as one; "
        "give --column tag_id=TID to tell them apart"
        for worst in shared.slice(0, 1).to_pylist()
    ]


def _per_second(run: pa.Table) -> _Counts:
    seconds = times_ms(run) // 1000
    firsts = np.flatnonzero(np.append(True, seconds[1:] != seconds[:-1])[: len(seconds)])
    return seconds[firsts], np.diff(firsts, append=len(seconds))


def _summed(counts: Sequence[_Counts]) -> _Counts:
    seconds, second_of = np.unique(np.concatenate([part for part, _ in counts]), return_inverse=True)
    return seconds, np.bincount(second_of, np.concatenate([part for _, part in counts])).astype(np.int64)


def _twins(read: pa.Array, known_tags: pa.Array | None) -> dict[str, str]:
    return twins(read, read if known_tags is None else pa.concat_arrays([read, known_tags]))


def _in_order(tasks: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    """Run tasks on a few threads, with only a few blocks in memory."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[_Result]] = deque()
        for task in tasks:
            running.append(pool.submit(task))
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def _source(file: Path, copy: Path, options: InputOptions) -> Source:
    """A pipe is copied first, because an ambiguous date takes a second reading."""
    if file != STDIN and not file.exists():
        raise InputError("no such file", file)
    if file != STDIN and not file.is_fifo():
        return Source(file, READS_LAYOUT.under(options), options)
    with ExitStack() as opened:
        pipe = sys.stdin.buffer if file == STDIN else opened.enter_context(file.open("rb"))
        shutil.copyfileobj(pipe, opened.enter_context(copy.open("wb")))
    return Source(copy, READS_LAYOUT.under(options), options, "standard input" if file == STDIN else str(file))


def _nothing_usable(sources: list[Source], rejected: pa.Table) -> InputError:
    if not len(rejected):
        others = f", and neither do the {len(sources) - 1} other files" if len(sources) > 1 else ""
        return InputError(f"the file holds no reads{others}", sources[0].name)
    reason = max(pc.value_counts(rejected["reason"]).to_pylist(), key=lambda one: one["counts"])["values"]
    (row,) = rejected.filter(pc.equal(rejected["reason"], reason)).slice(0, 1).to_pylist()
    if _NEVER_SET in reason:
        reason += (
            ". If another column has the date and time, give --column time=NAME. --trust-clocks takes these as they "
            "are, which is right only for such old dates, or for seconds since the recording began"
        )
    reason = with_advice(reason, sources[0].layout)
    return InputError(f"no row is a usable read: {reason}. The row: {row['text'][:200]!r}", row["file"], row["line"])
