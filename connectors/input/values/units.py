"""Temperatures in °C and signal strengths in dBm, from whatever unit a value, its row or its heading names."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base.column_names import is_temperature
from ..base.rows import BadValue, Rows
from ..text.cells import Cells

_OTHER = "?"
_ABSOLUTE_ZERO, _HOTTEST = -273.15, 2000
# No reader hears a tag below the first or above -12 dBm, so a number's size tells dBm from tenths and hundredths.
_LEAST_DBM, _LEAST_TENTHS, _LEAST_HUNDREDTHS = -130, -1200, -20_000

# Code pages leave many marks for a degree sign.
_DEGREES = r"(?:[°º˚⁰*?\ufffd]|deg(?:rees?)?)[ _.]?"
_NAMED = rf"{_DEGREES}([cfk])(?![a-z])|(c)el[sc]ius|(c)entigrade|(f)ahrenheit|(k)elvin|[(\[]\s*o?([cfk])\s*[)\]]"
# A lone letter can also be part of a name, so it counts only where nothing is plainer.
_LETTER_IN_HEADING = r"(?:[\s_,/'(\[-]o?|temp|temperature)([cf])\b|_(k)$"
_LETTER_IN_TITLE = r"units?\W+([cfk])\W*$"
_UNIT = re.compile(rf"[(\[]?â?(?:{_DEGREES}|o)?(c|f|k|cel|cel[sc]ius|centigrade|fah|fahrenheit|kelvin)[)\].]?")


def celsius(rows: Rows, cells: Cells) -> NDArray[np.float64]:
    """The column `temp`. A value's own unit comes first, then its row's, the heading's, and one stated above that."""
    numbers, scales = cells.numbers(rows, "temp", _after_number)
    units = cells.names(rows, "unit", _scale, "c|f|k")
    of_row = units.dictionary.to_numpy(zero_copy_only=False).astype("U1")[units.indices.to_numpy()]
    stated = {scale for line in rows.titles for scale in _scales_in(line, f"{_NAMED}|{_LETTER_IN_TITLE}")}
    for heading, which in rows.under_headings("temp"):
        unlabelled = re.sub(r"(?i)lbl:.*", "", heading)
        named = _scales_in(unlabelled, _NAMED) or _scales_in(unlabelled, _LETTER_IN_HEADING)
        which &= scales == ""
        if named:
            rows.reject(which & ~np.isin(of_row, ("", _OTHER, named[0])), "unit contradicts the heading of temp")
        elif not is_temperature(heading):
            # Beside a temperature, a column called unit may as well name a freezer.
            rows.reject(which & (of_row == _OTHER), "unit is not °C, °F or K")
        default = named[0] if named else min(stated) if len(stated) == 1 else "c"
        scales[which] = np.where(np.isin(of_row, ("", _OTHER)), default, of_row)[which]
    converted = np.round([(numbers - 32) / 1.8, numbers + _ABSOLUTE_ZERO], 3)
    temp = np.select([scales == "f", scales == "k"], converted, numbers)
    rows.reject((temp < _ABSOLUTE_ZERO) | (temp > _HOTTEST), f"temp is not between -273 and {_HOTTEST} °C")
    return temp


def dbm(rows: Rows, cells: Cells) -> pa.Array:
    """The column `rssi`, null where a read has none."""
    if "rssi" not in rows.columns:
        return pa.nulls(len(rows), pa.float32())
    rssi, _ = cells.numbers(rows, "rssi", _decibels)
    if (rssi < _LEAST_DBM).any():
        rows.reject(rssi < _LEAST_HUNDREDTHS, "rssi is not a signal strength in dBm")
        divisor = np.select([rssi < _LEAST_TENTHS, rssi < _LEAST_DBM], [100, 10], 1)
        for heading, which in rows.under_headings("rssi"):
            if "cdbm" in heading.lower():
                divisor[which & (divisor > 1)] = 100
        rssi = rssi.clip(_LEAST_HUNDREDTHS) / divisor
    if (rssi > 0).any():
        rows.reject(np.isinf(rssi), "rssi is not a signal strength in dBm")
        cells.notes.add("an rssi above 0 is not in dBm; such reads are used without it")
    return pa.array(np.minimum(rssi, 0).astype(np.float32), mask=~(rssi <= 0))


def _scales_in(text: str, pattern: str) -> list[str]:
    """`c`, `f` or `k` for each scale that a text names."""
    return ["".join(found.groups("")) for found in re.finditer(pattern, _plain(text))]


def _scale(unit: str) -> str:
    found = _UNIT.fullmatch(_plain(unit))
    return found[1][0] if found else _OTHER if unit.strip("° ") else ""


def _after_number(unit: str) -> str:
    if (scale := _scale(unit)) == _OTHER:
        raise BadValue("temp is not a number")
    return scale


def _plain(text: str) -> str:
    return text.replace("℃", "°c").replace("℉", "°f").lower().strip()


def _decibels(unit: str) -> str:
    if unit not in ("dbm", "db"):
        raise BadValue("rssi is not a number")
    return ""
