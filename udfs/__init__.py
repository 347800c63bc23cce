"""Keyed process functions and pandas UDFs: thin adapters between Flink and `inference`."""
