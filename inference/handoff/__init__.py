"""What is known about objects that leave a site, in a form that the next site can trust (section 4 of the paper)."""

from .codec import MAX_BYTES, decode, encode
from .content import KEEP_S, MATCHES, BadHandoff, Handoff
from .merging import Received, merge
from .routing import address, next_sites
from .user_memory import from_user_memory, to_user_memory

__all__ = [
    "KEEP_S",
    "MATCHES",
    "MAX_BYTES",
    "BadHandoff",
    "Handoff",
    "Received",
    "address",
    "decode",
    "encode",
    "from_user_memory",
    "merge",
    "next_sites",
    "to_user_memory",
]
