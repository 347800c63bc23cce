"""Reads users' files and messages, in the forms that readers and spreadsheets write them."""

from .base.options import InputOptions
from .base.rows import REJECTED, Parsed, describe_rejected
from .messages import MessageParser, stream_reads
from .recording.sorted_runs import Recording
from .recording.spool import record
from .site.folder import SiteInput, load_reads, load_site, open_site
from .site.side_tables import SideFiles
from .site.site_toml import read_site_file, site_toml
from .values.row_parser import ROUTES
from .values.tag_ids import normal_tag_id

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
