"""Job graphs, and their entry points for `flink run -pym`."""
