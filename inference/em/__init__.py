"""The loop of Algorithm 1, and the steps that connect it with a tracker's state."""
