"""From rows of text to times, ids and numbers."""
