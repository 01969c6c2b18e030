"""Bootstraps, the swaption fit, and the conversion of Greeks from parameters to quotes."""
