"""What sweeps found: their tables, kept added up so that one of any size opens at once."""
