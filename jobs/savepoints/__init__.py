"""Finding, checking and reading savepoints."""
