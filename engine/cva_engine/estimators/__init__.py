"""Sampling, Greeks and intervals."""
