"""One id for a tag, however it was written: hex, an EPC URI or base64."""

import base64
import re
import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError
from ..base.rows import BadValue
from ..text.cells import required_identifier

ROUNDED = (
    "a spreadsheet rounded the tag id to scientific notation (like 3.03E+23), and its digits are lost: "
    "use the reader's original export, or import that column as text"
)
# Upper-case hex that does not start with a PC word, and names too short to be hex or base64.
PLAIN_TAG = r"[0-9A-F]{1,27}|[0-9A-F]{2}(?:[1-9A-F][0-9A-F]|0[1-9A-F])[0-9A-F]{24,124}|[0-9A-Za-z][0-9A-Za-z_-]{0,14}"

_LEAST_HEX_DIGITS = 16
_HEX = re.compile(r"[0-9A-Fa-f]+")
# In pairs or fours, and at least 96 bits: other groupings are UUIDs, MAC addresses and part numbers.
_GROUPED_HEX = re.compile(r"(?:\w\w[-:]){11,}\w\w|(?:\w{4}[-:]){5,}\w{4}")
_ROUNDED = re.compile(r"\d(?:[.,]\d+E\+?|E\+)\d\d+", re.IGNORECASE)
_BASE64 = r"[0-9A-Za-z+/_-]{16}"
_LIKE_A_NAME = re.compile(r"^(?:[A-Z][a-z]{3,}|[A-Z]{3,})[-_]|[-_]\d{3,}$|\d{5}$|^[^a-z]*$")
_PURE_IDENTITY = "urn:epc:id:"
_PADDED_BASE64 = re.compile(r"[0-9A-Za-z+/_-]{6,}==?")
# The R700's, and the fields of an LLRP report as EdgeX writes them.
_BASE64_HEADING = re.compile(r"(?:taginventoryevent|epc96|tagreportdata\.epcdata)\.epc$|base64|b64")
_SHORT_HEX = "(?:[0-9A-Fa-f]{2}){2,7}"
_DOUBTFUL = f"^{_PURE_IDENTITY}|^{_BASE64}$|^{_SHORT_HEX}$"
# The lengths in words that a PC word may declare. With 7 or 15, the whole would be an ordinary id of 128 or 256 bits.
_EPC_WORDS = set(range(6, 32)) - {7, 15}


def normal_tag_id(text: str) -> str:
    """The id under which the output knows a tag that a user typed."""
    try:
        return tag_id(text.strip())
    except BadValue as error:
        raise InputError(f"{text[:60]!r}: {str(error).replace('{column}', 'tag id')}") from None


def tag_id(text: str) -> str:
    """Hex of 16 digits or more in upper case without spaces, also for a tag URI or base64. Any other id as typed."""
    if wrapped := re.fullmatch(
        r"b['\u2018\u2019](.*)['\u2019]|'([0-9A-Fa-f ]{16,})'?", text
    ):  # Python's bytes; a spreadsheet's text.
        text = wrapped[1] or wrapped[2] or ""
    digits = re.sub(r"[-:]" if _GROUPED_HEX.fullmatch(text) else r"^0[xX]|\s", "", text)
    if len(digits) >= _LEAST_HEX_DIGITS and _HEX.fullmatch(digits):
        return required_identifier(_without_pc_word(digits.upper()))
    required_identifier(text.strip("*"))  # Speedway Connect writes asterisks for the tag of a heartbeat.
    if _ROUNDED.fullmatch(text):
        raise BadValue(ROUNDED)
    if text[:8].lower() == "urn:epc:":
        *scheme, body = text.split(":", 4)
        return _from_uri(":".join(scheme).lower() + ":" + body)
    if re.fullmatch(_BASE64, text) and not _LIKE_A_NAME.search(text) and _is_epc(decoded := _from_base64(text)):
        return decoded
    # No name ends in the padding of base64.
    if _PADDED_BASE64.fullmatch(text) and not len(text) % 4 and not len(decoded := _from_base64(text)) % 4:
        return _without_pc_word(decoded)
    return text


def spelling_under(heading: str) -> Callable[[pa.Array], pa.Array] | None:
    """What makes upper-case hex of the binary cells under a heading that says how they are written."""
    heading = heading.lower()
    if _BASE64_HEADING.search(heading):
        return lambda cells: pa.array(map(_declared_base64, cells.to_pylist()), pa.binary())
    name = heading.rpartition(".")[2]
    if "hex" in name:
        return partial(_upper_hex, "[0-9A-Fa-f]+")
    # People list names of their own under EPC too, so there only whole bytes count.
    return partial(_upper_hex, "(?:[0-9A-Fa-f]{2}){2,}") if re.search("epc|(?<![a-z])tid", name) else None


def doubtful(ids: pa.Array) -> pa.Array:
    """The ids that may be another spelling of a hex id."""
    # Two cheap tests first, so that the usual ids cost no pattern match.
    ids = ids.filter(pc.or_(pc.less_equal(pc.binary_length(ids), 16), pc.starts_with(ids, _PURE_IDENTITY)))
    return ids.filter(pc.and_not(*(pc.match_substring_regex(ids, one) for one in (_DOUBTFUL, "^[0-9A-F]+$"))))


def twins(ids: pa.Array, known: pa.Array) -> dict[str, str]:
    """Ids that could not be turned into hex by themselves, each with its hex form among `known`.

    A pure-identity URI lacks the filter value of the hex form, and base64 or short hex can be a name.
    """
    ids = doubtful(ids)
    if len(ids) and not pc.any(pc.match_substring_regex(known, "^[0-9A-F]{24,}$")).as_py():
        ids = ids.filter(pc.match_substring_regex(ids, f"^{_SHORT_HEX}$"))
    if not len(ids):
        return {}
    pairs = [(one, form) for one in ids.to_pylist() for form in hex_forms(one)]
    found = pc.is_in(pa.array([form for _, form in pairs], pa.string()), value_set=known).to_pylist()
    return dict(pair for pair, is_known in zip(pairs, found, strict=True) if is_known)


def hex_forms(text: str) -> Iterable[str]:
    """Every hex id that a doubtful one may stand for."""
    if re.fullmatch(_SHORT_HEX, text):
        return [text.upper()]
    if not text.startswith(_PURE_IDENTITY):
        return [_from_base64(text)]
    from epcpy import epc_pure_identity_to_tag_encodable  # Slow to import, and most files hold no URI.

    try:
        epc = epc_pure_identity_to_tag_encodable(text)
    except Exception:  # epcpy raises many kinds.
        return []
    forms = [form for coding in epc.BinaryCodingScheme if (form := _encode(epc, coding, "0"))]
    # The filter value is the top three bits of the third digit.
    return [f"{form[:2]}{int(form[2], 16) | value << 1:X}{form[3:]}" for form in forms for value in range(8)]


def _without_pc_word(digits: str) -> str:
    """Some readers put the protocol control word first. Its top five bits count the words of the EPC that follows."""
    word = int(digits[:4], 16)
    is_pc_word = not word & 0x1FF and word >> 11 in _EPC_WORDS and len(digits) == 4 + 4 * (word >> 11)
    return digits[4:] if is_pc_word else digits


def _declared_base64(cell: bytes) -> bytes:
    """Relays are known to put hex where the reader had base64."""
    if not re.fullmatch(rb"[\w+/-]+=*", cell) or re.fullmatch(rb"[0-9A-Fa-f]{24,}", cell):
        return cell
    try:
        return _from_base64(cell.decode() + "==").encode()
    except ValueError:
        return cell


def _upper_hex(digits: str, cells: pa.Array) -> pa.Array:
    """The cells that hold such digits, bare and in upper case. Long hex needs no help."""
    if not pc.any(pc.less(pc.binary_length(cells), _LEAST_HEX_DIGITS + len("b'0x'"))).as_py():
        return cells
    bare = pc.replace_substring_regex(cells, rf"^\s*(?:b')?(?:0[xX])?({digits})'?\s*$", r"\1")
    is_hex = pc.match_substring_regex(bare, f"^{digits}$")
    return pc.if_else(is_hex, pc.ascii_upper(bare.view(pa.string())).view(pa.binary()), cells)


def _from_uri(uri: str) -> str:
    if raw := re.fullmatch(r"urn:epc:raw:\d+\.x([0-9A-Fa-f]+)", uri):
        return raw[1].upper()
    # A GID has no filter value, so its pure identity is the whole tag.
    tag = re.fullmatch(r"urn:epc:tag:([a-z]+-\w+):((\d*).*)", uri.replace("id:gid:", "tag:gid-96:"))
    if not tag:
        return uri
    from epcpy import tag_uri_to_tag_encodable

    try:
        epc = tag_uri_to_tag_encodable(tag[0])
        return _encode(epc, epc.BinaryCodingScheme(tag[1]), tag[3]) or uri
    except Exception:
        return uri


def _encode(epc: Any, coding: Any, filter_value: str) -> str | None:
    filters = getattr(sys.modules[type(epc).__module__], f"{type(epc).__name__}FilterValue", None)
    try:
        return str(epc.hex(binary_coding_scheme=coding, **({"filter_value": filters(filter_value)} if filters else {})))
    except Exception:  # The serial does not fit this coding.
        return None


def _from_base64(text: str) -> str:
    return base64.urlsafe_b64decode(text).hex().upper()


def _is_epc(digits: str) -> bool:
    """Whether 96 bits are a valid EPC, or start like the id that a chip has from the factory."""
    if digits.startswith(("E200", "E280")):
        return True
    if not "2C" <= digits[:2] <= "41":
        return False
    from epcpy import hex_to_tag_encodable

    try:
        hex_to_tag_encodable(digits)
    except Exception:
        return False
    return True
