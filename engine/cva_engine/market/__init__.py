"""Curves and model parameters, and their calibration to quotes."""
