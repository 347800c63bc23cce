"""report.html: one file that shows a run's results and needs no network."""

from .page import write_report

__all__ = ["write_report"]
