"""Builds the Flink jobs, and runs them embedded or on a cluster."""
