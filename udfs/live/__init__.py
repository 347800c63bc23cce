"""The functions that turn Kafka messages into frames in event-time order, and exchange handoffs."""
