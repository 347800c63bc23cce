"""The M-step: which container each object is in, given where the containers were."""
