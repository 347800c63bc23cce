"""Trials of the live job under faults, on a local broker and cluster: `rfinfer soak`."""
