"""Finding a user's runs by what was said and returned in them."""
