"""Models of rates, FX and default."""
