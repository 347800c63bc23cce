"""What the gateway keeps on disk: the spool of what Kafka has yet to take, and the recording."""
