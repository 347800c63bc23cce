"""What a tracker holds, as arrays: reads, tags, paths, and numbers for readers and locations."""
