"""A site's reads, sorted on disk."""
