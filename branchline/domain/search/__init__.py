"""What a run said, which words that has, and where a search matches it."""
