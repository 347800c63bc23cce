"""Whether a tag is on an item, a case or a pallet, and when two types are the same."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

KINDS = ("item", "case", "pallet")
ITEM, CASE, PALLET = range(3)


def _epcs(digits: dict[str, str], plus: str, filter_value: int | None = None) -> str:
    """A pattern for the EPCs of a scheme (GS1 Tag Data Standard), given each header's number of further hex digits.

    The filter value is the three bits after the header. In the `plus` schemes of version 2, one bit comes between.
    """
    old = new = "[0-9A-F]"
    if filter_value is not None:
        old, new = f"[{2 * filter_value:X}{2 * filter_value + 1:X}]", f"[{filter_value:X}{filter_value + 8:X}]"
    # These have no fixed length, so only the decimal digits of their key tell them from an id that somebody made up.
    forms = [f"{header}{old}[0-9A-F]{{{count}}}" for header, count in digits.items()] + [plus.format(new) + "[0-9A-F]*"]
    return "|".join(forms)


_SGTIN = {"30": "21", "36": "47,49"}, "(?:F[7D]{0}|F[BC]{0}[0-9A-F]{{5}})[0-9]{{14}}"
_SSCC = {"31": "21"}, "(?:F9|EF){0}[0-9]{{18}}"
_GRAI = {"33": "21", "37": "40,41"}, "(?:F1|EB){0}0[0-9]{{13}}"
# A logistic unit and a returnable asset hold goods, whatever their filter value. Only in an SGTIN and an SSCC does 2
# mean a case and 6 a unit load. The other schemes name places, documents, people and things that may be anything.
_HOLDERS = f"^(?:{_epcs(*_SSCC)}|{_epcs(*_GRAI)})$"
_PATTERNS = {kind: f"^(?:{_epcs(*_SGTIN, value)}|{_epcs(*_SSCC, value)})$" for kind, value in ((CASE, 2), (PALLET, 6))}
_HOLDER_URI = "^urn:epc:id:(?:sscc|grai):"


def kinds_of(tag_ids: pa.Array, catalog: pa.Table | None) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    """Each tag's index in `KINDS`, from the catalog or else from its EPC, and whether the catalog lists it."""
    kinds = np.full(len(tag_ids), ITEM, np.int8)
    kinds[_matches(tag_ids, f"{_HOLDERS}|{_HOLDER_URI}|{_PATTERNS[CASE]}")] = CASE
    kinds[_matches(tag_ids, _PATTERNS[PALLET])] = PALLET
    listed = np.zeros(len(tag_ids), np.bool_)
    if catalog is not None and len(catalog) and len(tag_ids):
        # Hash the few tags that are asked about, not the whole catalog.
        rows = catalog.filter(pc.is_in(catalog["tag_id"], value_set=tag_ids))
        tag = pc.index_in(rows["tag_id"], value_set=tag_ids).to_numpy()
        given = pc.index_in(rows["kind"], value_set=pa.array(KINDS)).fill_null(-1).to_numpy()
        listed[tag] = True
        kinds[tag[given >= 0]] = given[given >= 0]
    return kinds, listed


def of_open_kind(tag_ids: pa.Array) -> pa.Array:
    """The tags whose EPC says that they hold goods, but not whether as a case or a pallet. They count as cases."""
    holders = tag_ids.filter(pa.array(_matches(tag_ids, f"{_HOLDERS}|{_HOLDER_URI}")))
    return holders.filter(pa.array(~_matches(holders, "|".join(_PATTERNS.values()))))


def type_key(name: str) -> str:
    """What the spellings of a type in any letter case have in common. Turkish has a dotted and a dotless i."""
    return unicodedata.normalize("NFKC", name).casefold().replace("i\u0307", "i").replace("\u0131", "i")


def _matches(tag_ids: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(tag_ids, pattern).to_numpy(zero_copy_only=False))
