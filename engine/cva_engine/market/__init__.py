"""Quotes as a desk gives them, and the curves and parameters that they calibrate to, as values."""
