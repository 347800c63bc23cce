"""A site folder: `site.toml`, the reads and the tables beside them."""
