"""Understands text cells. A block repeats few values, so Python sees each distinct one once, and only if it is odd."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..base import limits
from ..base.rows import BadValue, Rows

NOT_UTF8 = "the text is not UTF-8: name its code page with --encoding, like cp1250, cp1251, cp932, cp949 or gbk"
READ_AS_WESTERN = "the text is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding"

_PADDING = " \t\r\n\x00\x1a\xa0\u2007\u202f\u3000\u200b\ufeff"
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NO_VALUE = re.compile(r"|-+|\?|n/?a|nan|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<lead>[-+(]?) ?(?P<digits>(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?(?P<trail>[-)]?) ?(?P<unit>\D*)"
)
_MOST_REMEMBERED = 2_000_000
_MANY_VALUES = 200_000
_USUAL_TAG_DIGITS = 24


class Cells:
    """The text of one file or topic."""

    def __init__(self) -> None:
        self.notes: set[str] = set()
        self._remembered: dict[str, dict[bytes, str | BadValue]] = {}

    def text(self, raw: bytes) -> str:
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            if _lone_degree(raw):
                return raw.decode("latin-1")
            text = _western(raw)
            self.notes.add(READ_AS_WESTERN)
        return unicodedata.normalize("NFC", text)

    def decode(self, raw: bytes) -> str:
        """A cell's text, without what spreadsheets and editors put around it."""
        text = self.text(raw).strip(_PADDING)
        if wrapped := re.fullmatch(r'=?"([^"]*)"|\'([=+@-].*)', text):
            return (wrapped[1] or wrapped[2] or "").strip(_PADDING)
        return text

    def names(self, rows: Rows, name: str, normal: Callable[[str], str], plain: str) -> pa.DictionaryArray:
        """A column through `normal`, which may raise BadValue. The pattern `plain` matches values that need nothing."""
        if name not in rows.columns:
            return pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int32), [""])
        codes, values = distinct(rows.columns[name])
        odd = np.zeros(0, np.bool_)
        if name != "tag_id" or not _all_upper_hex(values):
            odd = ~pc.match_substring_regex(values, f"^(?:{plain})$").to_numpy(zero_copy_only=False)
        if not odd.any():
            return pa.DictionaryArray.from_arrays(codes, values.view(pa.string()), safe=False)
        results = [self._normal(raw, name, normal) for raw in pc.filter(values, odd).to_numpy(zero_copy_only=False)]
        _reject(rows, codes, len(values), dict(zip(np.flatnonzero(odd).tolist(), results, strict=True)))
        texts = pa.array([result if isinstance(result, str) else "" for result in results], pa.string())
        return recoded(codes, pc.replace_with_mask(values, odd, texts.view(pa.binary())).view(pa.string()))

    def numbers(
        self, rows: Rows, name: str, unit_of: Callable[[str], str] | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
        """A column of numbers, NaN where there is none, and the letter that `unit_of` gives the text after each."""
        column, no_units = rows.columns[name], np.zeros(len(rows), "U1")
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), no_units
        codes, values = distinct(column)
        try:
            return values.cast(pa.float64()).to_numpy()[codes], no_units
        except pa.ArrowInvalid:
            numbers, units = np.full(len(values), np.nan), np.zeros(len(values), "U1")
        faults: dict[int, object] = {}
        for code, raw in enumerate(values.to_numpy(zero_copy_only=False)):
            try:
                numbers[code], units[code] = self._number(raw, name, unit_of)
            except BadValue as error:
                faults[code] = error
        _reject(rows, codes, len(values), faults)
        return numbers[codes], units[codes]

    def _normal(self, raw: bytes, name: str, normal: Callable[[str], str]) -> str | BadValue:
        remembered = self._remembered.setdefault(name, {})
        result = remembered.get(raw)
        if result is None:
            try:
                result = normal(self.decode(raw))
            except BadValue as error:
                result = BadValue(str(error).replace("{column}", name))
            if len(remembered) > _MOST_REMEMBERED:
                remembered.clear()
            if len(raw) <= limits.ID_CHARS:
                remembered[raw] = result
        return result

    def _number(self, raw: bytes, name: str, unit_of: Callable[[str], str] | None) -> tuple[float, str]:
        text = re.sub("[\u2212\u2010-\u2014]", "-", self.decode(raw)).replace("˚", "°")
        text = unicodedata.normalize("NFKC", text).lower().lstrip("'")
        if _NO_VALUE.fullmatch(text):
            return np.nan, ""
        match = _NUMBER.fullmatch(text)
        if not match or (match["unit"] and not unit_of) or (match["lead"] == "(") != (match["trail"] == ")"):
            raise BadValue(f"{name} is not a number")
        size = float(match["digits"].replace(",", "."))
        unit = unit_of(match["unit"]) if unit_of and match["unit"] else ""
        return -size if match["lead"] == "-" or match["trail"] else size, unit


def identifier(text: str) -> str:
    """An id or a location as typed, if it can be one."""
    if len(text) > limits.ID_CHARS:
        raise BadValue(f"{{column}} is longer than the limit of {limits.ID_CHARS} characters")
    if _CONTROL.search(text):
        raise BadValue("{column} holds a control character")
    return text


def required_identifier(text: str) -> str:
    if not text or re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", text):
        raise BadValue("no {column}")
    return identifier(text)


# Printable ASCII that does not start like a spreadsheet's quoting or error, and has no space at either end.
PLAIN_NAME = r"[0-9A-Za-z](?:[ -~]{0,100}[!-~])?"


def distinct(column: pa.Array) -> tuple[NDArray[np.int32], pa.Array]:
    """Each row's index among the column's distinct values, and those as bytes. A missing value is empty."""
    if not pa.types.is_dictionary(column.type) or column.null_count:
        column = _encoded(as_bytes(column))
    return column.indices.cast(pa.int32()).to_numpy(), as_bytes(column.dictionary)


def as_bytes(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_fixed_size_binary(column.type):  # Arrow's own cast of these crashes the process.
        column = pa.array(column.to_numpy(zero_copy_only=False), pa.binary())
    if not (pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type)):
        column = column.cast(pa.string())
    column = column.cast(pa.binary())
    return column.fill_null(b"") if column.null_count else column


def recoded(codes: NDArray[np.int32], values: pa.Array) -> pa.DictionaryArray:
    """`values[codes]` with a dictionary in which equal values are one."""
    merged = _encoded(values)
    if len(merged.dictionary) < len(values):
        codes = merged.indices.to_numpy()[codes]
    return pa.DictionaryArray.from_arrays(codes, merged.dictionary, safe=False)


def _encoded(values: pa.Array) -> pa.DictionaryArray:
    if len(values) < _MANY_VALUES or values.null_count:
        return values.dictionary_encode()
    from .scanner import dictionary_encode

    return dictionary_encode(values)


def _reject(rows: Rows, codes: NDArray[np.int32], values: int, results: dict[int, object]) -> None:
    reasons = {code: str(result) for code, result in results.items() if isinstance(result, BadValue)}
    for reason in set(reasons.values()):
        bad = np.zeros(values, np.bool_)
        bad[[code for code, given in reasons.items() if given == reason]] = True
        rows.reject(bad[codes], reason)


def _all_upper_hex(values: pa.Array) -> bool:
    """The usual tags, told ten times faster than by a pattern."""
    if not len(values):
        return True
    _, offsets, data = values.buffers()
    edges = np.frombuffer(offsets, np.int32, len(values) + 1, 4 * values.offset)
    lengths = np.diff(edges)
    if lengths.min() < 1 or lengths.max() > _USUAL_TAG_DIGITS:
        return False
    return not data[edges[0] : edges[-1]].to_pybytes().translate(None, b"0123456789ABCDEF")


def _lone_degree(raw: bytes) -> bool:
    """Whether this is a temperature whose degree sign is one byte, as in most Windows code pages."""
    return bool(re.fullmatch(rb"[^A-Za-z\x80-\xff]*[\xb0\xba] ?[CFKcfk]?\s*", raw))


def _western(raw: bytes) -> str:
    """Western text has an accent here and there among ASCII letters. Other scripts are runs of high bytes."""
    # Byte by byte, since a file that two programs edited can have both encodings in one word.
    text = re.sub(
        "[\udc80-\udcff]",
        lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
        raw.decode(errors="surrogateescape"),
    )
    accents = len(re.findall(r"[^\x00-\x7f\xa0]", text))
    unlikely = re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÖØ-öø-ýŒœ\xa0°µ€®©™²³«»\u2013\u2014\u2018-\u201e]", text)
    if unlikely or accents > len(re.findall(r"[A-Za-z]", text)):
        raise BadValue(NOT_UTF8)
    return text
