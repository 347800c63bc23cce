"""Files, vendor exports, Kafka and EPCIS."""
