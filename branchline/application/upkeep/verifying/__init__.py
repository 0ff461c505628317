"""Finding what is wrong with a store. Its log is only read."""
