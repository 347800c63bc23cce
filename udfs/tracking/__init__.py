"""The functions that run inference: for a container group, or over a window."""
