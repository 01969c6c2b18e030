"""Hull-White rates and lognormal FX."""
