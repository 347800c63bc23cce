"""File names made from users' names for sites and queries."""

import hashlib
import re

REPORT = "report.html"

# Well under the 255 bytes that file systems allow, leaving room for a suffix.
_MAX_NAME_BYTES = 200
_DIGEST_DIGITS = 16
_UNSAFE = re.compile(
    r"""
      [\x00-\x1f\x7f/\\:*?"<>|]                          # not allowed on some file system
    | ^[. ] | [. ]\Z                                     # hidden, a parent folder, or dropped by Windows
    | %(?=[0-9a-f]{2})                                   # would read as an escape, and two names would meet
    | ^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|\Z)).     # a device on Windows
    | ^r(?=eport\.html\Z)                                # the report's own name
    """,
    re.VERBOSE | re.IGNORECASE,
)


def safe_name(name: str) -> str:
    """One path component for this name. An ordinary name stays as it is, and distinct names stay distinct."""
    escaped = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)
    encoded = escaped.encode(errors="replace")
    if len(encoded) <= _MAX_NAME_BYTES:
        return escaped
    start = encoded[: _MAX_NAME_BYTES - _DIGEST_DIGITS].decode(errors="ignore")
    return f"{start}~{hashlib.sha256(encoded).hexdigest()[:_DIGEST_DIGITS]}"
