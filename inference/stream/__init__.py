"""A round from end to end: reads in, inference, rows and handoffs out, and old state ended."""
