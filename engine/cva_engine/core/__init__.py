"""Array types, padding and the one cache."""
