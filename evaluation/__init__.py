"""Simulator, metrics, baselines, experiments and benchmarks."""
