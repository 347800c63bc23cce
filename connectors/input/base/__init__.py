"""What every step of reading shares: options, limits, column names and rejected rows."""
