"""Speed and memory, each measured in a process of its own on a simulated trace."""
