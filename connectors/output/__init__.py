"""The output folder of a run: writing it safely, and reading it back."""

from .folder import OutputFolder
from .names import safe_name
from .reading import SiteOutput, read_site, site_folders
from .writing import SiteResult

__all__ = ["OutputFolder", "SiteOutput", "SiteResult", "read_site", "safe_name", "site_folders"]
