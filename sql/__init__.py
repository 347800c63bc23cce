"""The views, and one file per query."""
