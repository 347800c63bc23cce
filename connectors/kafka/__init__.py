"""Kafka: how to reach it, the topics of a site, their messages, and publishing to them."""
