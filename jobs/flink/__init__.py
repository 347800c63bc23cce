"""Starting and configuring Flink, and explaining its failures."""
