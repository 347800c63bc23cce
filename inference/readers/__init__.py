"""What is learned of readers: when they interrogate, their read rates and their outages."""
