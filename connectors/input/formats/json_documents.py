"""Finds the records in text that is no table: JSON in any arrangement, and sllurp's console log."""

import ast
import codecs
import json
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ..base import limits
from ..base.rows import Rows
from ..text.byte_streams import line_starts
from ..text.cells import NOT_UTF8
from .json_arrow import uniform_rows
from .json_records import TOO_DEEP, Records
from .log_lines import DECODER, LOG_TIME

SLLURP_REPORT = b"saw tag(s): "

# What stands between records: an outer array's punctuation, comments, code fences, and `data:` of an event stream.
_BETWEEN = re.compile(r"(?:[\s,\[\]\ufeff\x00]+|data:|(?://|#|```|event:)[^\n]*\n)*+")
_STARTS_AS_JSON = re.compile(_BETWEEN.pattern + r'\{\s*(?:"|$)')
_BLOCK_RECORDS = 100_000
_UNIFORM_LINES = 20_000
# An error this near the end of the text may only mean that the rest has not been read yet.
_UNFINISHED_CHARS = 16


def is_json(head: bytes) -> bool:
    text = head.decode(errors="replace")
    # A capture of a stream can start in the middle of a line.
    return bool(_STARTS_AS_JSON.match(text) or re.match(r'[^\n]*\n\{\s*"', text)) or text.strip() in ("[", "[]")


def json_rows(chunks: Iterable[bytes], file: str, records: Records) -> Iterator[Rows]:
    """JSON Lines, arrays and objects one after another, indented or not. A broken record costs only itself."""
    scanner, rest = _Scanner(records), b""
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1 or len(chunk)
        block, rest = rest + chunk[:end], chunk[end:]
        starts = line_starts(block).astype(np.int32)
        lines = pa.Array.from_buffers(pa.binary(), len(starts) - 1, [None, pa.py_buffer(starts), pa.py_buffer(block)])
        for first in range(0, len(lines), _UNIFORM_LINES):
            if scanner.text:  # Within a value of many lines, each feed would parse it again.
                yield from scanner.feed(block[starts[first] :], final=False)
                break
            part = lines.slice(first, _UNIFORM_LINES)
            if (rows := uniform_rows(part, scanner.line, records)) is not None:
                scanner.line += len(part)
                yield rows
            else:
                yield from scanner.feed(block[starts[first] : starts[first + len(part)]], final=False)
        if len(scanner.text) > limits.JSON_VALUE_BYTES:
            cause = f"one JSON object is larger than the limit of {limits.JSON_VALUE_BYTES:,} bytes"
            raise InputError(f"{cause}: write its reads as an array, or one to a line", file, scanner.line)
    yield from scanner.feed(rest + b"\n", final=True)


def documents_rows(documents: Iterable[tuple[int, bytes]], records: Records) -> Iterator[Rows]:
    """Many small texts of the kinds that `json_rows` takes, each with a number for its first line, in common blocks."""
    for line, document in documents:
        yield from _Scanner(records, line).scan(document + b"\n", final=True)
    if len(records):
        yield records.take()


class _Scanner:
    def __init__(self, records: Records, line: int = 1) -> None:
        self.text, self.line, self._records = "", line, records
        self._decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")

    def feed(self, more: bytes, *, final: bool) -> Iterator[Rows]:
        yield from self.scan(more, final=final)
        if len(self._records):
            yield self._records.take()

    def scan(self, more: bytes, *, final: bool) -> Iterator[Rows]:
        """Yields full blocks only."""
        text, done = self.text + self._decoder.decode(more, final), 0
        while True:
            between = _BETWEEN.match(text, done)
            start = between.end() if between else done
            self.line += text.count("\n", done, start)
            end = self._record(text, start, final) if start < len(text) else None
            if end is None:
                break
            self.line += text.count("\n", start, end)
            done = end
            if len(self._records) >= _BLOCK_RECORDS:
                yield self._records.take()
        self.text = text[start:]

    def _record(self, text: str, start: int, final: bool) -> int | None:
        """Take the record at `start` and return its end, or None if it needs more text."""
        reason = "not valid JSON"
        try:
            if text[start] == "{":
                value, end = _decode(text, start)
                self._records.add(value, self.line, text[start:end])
                return end
        except RecursionError:
            reason = TOO_DEEP
        except json.JSONDecodeError as error:
            unfinished = error.msg.startswith("Unterminated") or error.pos > len(error.doc) - _UNFINISHED_CHARS
            if unfinished and not final:
                return None
        # Go on at the next line that opens a record no deeper than this one, or at the array's next element.
        indent = min(start - text.rfind("\n", max(0, start - 80), start) - 1, 80)
        pattern = r"\n" if text[start] != "{" else rf"\n(?=[ \t]{{0,{indent}}}(?:data: ?)?[\[{{])|\}}\s*,\s*(?=\{{)"
        resumed = re.compile(pattern).search(text, start)
        if resumed is None and not final:
            return None
        end = resumed.end() if resumed else len(text)
        record = text[start : min(end, start + limits.REJECTED_TEXT_CHARS)]
        # The second byte of a character can be a backslash in East Asian code pages.
        self._records.reject(self.line, NOT_UTF8 if re.search(r"[\udc80-\udcff]\\", record) else reason, record)
        return end


def _decode(text: str, start: int) -> tuple[object, int]:
    """Decodes within a small window first, because an error counts all the lines before it in the text."""
    window = text[start : start + limits.REJECTED_TEXT_CHARS]
    try:
        value, length = DECODER.raw_decode(window)
    except json.JSONDecodeError as error:
        if not error.msg.startswith("Unterminated") and error.pos < len(window) - _UNFINISHED_CHARS:
            raise
        return DECODER.raw_decode(text, start)
    return value, start + length


def sllurp_rows(blocks: Iterable[tuple[bytes, int, int]], records: Records) -> Iterator[Rows]:
    """The reports that `sllurp inventory` prints: Python lists, over several lines, among other log lines."""
    hosts: set[str] = set()
    report: list[bytes] = []
    report_line = 0
    for block, first_line, _ in blocks:
        other_lines = 0
        for line, text in enumerate(block.splitlines(), first_line):
            if report and not text.startswith(b" "):
                records.reject(report_line, "the report is cut short", b"\n".join(report))
                report = []
            if report or SLLURP_REPORT in text:
                report_line = report_line if report else line
                report.append(text)
                if text.rstrip().endswith(b"]"):
                    # The log does not say which of several readers sent a report.
                    _add_report(b"\n".join(report), report_line, min(hosts) if len(hosts) == 1 else "", records)
                    report = []
                continue
            other_lines += 1
            if connected := re.search(rb"connected to ([\w.-]+)", text):
                hosts.add(connected[1].decode())
        rows = records.take()
        rows.skipped += other_lines
        yield rows
    if report:
        records.reject(report_line, "the report is cut short", b"\n".join(report))
        yield records.take()


def _add_report(text: bytes, line: int, host: str, records: Records) -> None:
    logged, _, literal = text.decode(errors="replace").partition(SLLURP_REPORT.decode())
    stamp = re.match(r"[\d-]+ [\d:,.]+", logged)
    try:
        tags = ast.literal_eval(re.sub(r"\bb'", "'", literal))
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        records.reject(line, "not a list of tags as sllurp prints it", text)
        return
    records.add({"host": host, LOG_TIME: stamp[0] if stamp else "", "tags": tags}, line, text)
