"""Finds the record in a line of a log or in a cell: JSON after other text, or pairs like `key=value`."""

import ast
import json
import re
from typing import Any
from urllib.parse import parse_qsl

# Numbers stay text, so that no digit of a long id or time is lost.
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
JSON_START = re.compile(r"""(?:\[\s*)?\{\s*["']""")
LOG_TIME = "log_time"

_STAMP = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]+\d+:\d\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?(?:Z| ?[+-]\d\d:?\d\d)?|^\d{10}[\d.]*"
)
_TOPIC = re.compile(r"""(?:^|[\s,;|"'=])/?([A-Za-z$][\w.:-]*(?:/[\w.:-]*\w)+)[\s,;|:"']*$""")
# A key may have blanks in it only where punctuation shows its start.
_KEY = re.compile(
    r"(?:[,;|&\t] *((?:[A-Za-z]+ ){0,2}[A-Za-z_][\w.]*)|(?:^|[\s(\[{])([A-Za-z_][\w.]*))"
    r"(?: ?=| ?:(?= )|(?<=[A-Za-z]{3})(?<!urn):(?!/))"
)


def record_in(line: str) -> dict[str, Any] | None:
    """The line's fields, with the time and the MQTT topic that stand before them."""
    if start := JSON_START.search(line):
        before, fields = line[: start.start()], _json(line[start.start() :])
    elif "field_names=" in line and "field_values=" in line:
        before, _, body = line.rpartition(" reader_name=")
        fields = _speedway_post(f"reader_name={body}" if before else body)
    else:
        before, fields = _pairs(line)
    if not fields:
        return None
    stamp, topic = _STAMP.search(before), _TOPIC.search(before)
    return ({LOG_TIME: stamp[0]} if stamp else {}) | ({"topic": topic[1]} if topic else {}) | fields


def _json(text: str) -> dict[str, Any] | None:
    try:
        value, end = DECODER.raw_decode(text)
    except (ValueError, RecursionError):
        if "\\" in text:  # Python warns of escapes that it does not know.
            return None
        try:  # As Python prints it.
            value, end = ast.literal_eval(re.sub(r"\bb'", "'", text.strip())), len(text)
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return None
    if JSON_START.search(text, end):  # Taking only the first would lose the others.
        return None
    return {str(key): inner for key, inner in value.items()} if isinstance(value, dict) else {"events": value}


def _pairs(line: str) -> tuple[str, dict[str, str] | None]:
    # Quoted text is no place to look for keys.
    keys = list(_KEY.finditer(re.sub(r'"[^"]*"', lambda quoted: '"' * len(quoted[0]), line)))
    ends = [key.start() for key in keys[1:]] + [len(line)]
    fields = {key[1] or key[2]: _value(line[key.end() : end]) for key, end in zip(keys, ends, strict=False)}
    # A key that comes twice may be that of a second read.
    return (line[: keys[0].start()], fields) if len(fields) == len(keys) > 0 else ("", None)


def _value(text: str) -> str:
    text = text.strip(" \t\r\n,;|&)]}").strip("\"'")
    epc = re.match(r"(?:0x)?[0-9A-Fa-f]{16,}(?= )", text)
    return epc[0] if epc else text


def _speedway_post(body: str) -> dict[str, Any]:
    """What Speedway Connect posts: a form, one of whose fields is a table."""
    form = dict(parse_qsl(body.strip()))
    delimiter = form.get("field_delim", ",")
    names = re.findall(r"\w+", form.get("field_names", ""))
    rows = (row.split(delimiter) for row in form.get("field_values", "").splitlines() if row)
    reads = [dict(zip(names, row, strict=False)) for row in rows]
    return {key: form[key] for key in ("reader_name", "mac_address") if key in form} | {"reads": reads}
