"""Reads users' files and messages, in the forms that readers and spreadsheets write them."""

from .folder import SiteInput, load_reads, load_site, open_site
from .messages import MessageParser, stream_reads
from .options import InputOptions
from .parser import ROUTES
from .recording import Recording
from .rows import REJECTED, Parsed, describe_rejected
from .side_files import SideFiles
from .site_file import read_site_file, site_toml
from .spool import record
from .tag_ids import normal_tag_id

__all__ = [
    "REJECTED",
    "ROUTES",
    "InputOptions",
    "MessageParser",
    "Parsed",
    "Recording",
    "SideFiles",
    "SiteInput",
    "describe_rejected",
    "load_reads",
    "load_site",
    "normal_tag_id",
    "open_site",
    "read_site_file",
    "record",
    "site_toml",
    "stream_reads",
]
