"""What the keyed functions share: rounds by event time, state in pieces, and work-arounds for PyFlink."""
