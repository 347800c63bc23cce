"""The probability of reads, given where their tags were (Eq. 1, 5 and 7)."""
