"""Locations, containers and alerts from raw RFID reads."""
