"""What compiled code is built from: its decorators, ragged arrays, an index of names and the stored form of arrays."""
