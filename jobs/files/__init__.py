"""`rfinfer run`: a job that replays recorded files."""
