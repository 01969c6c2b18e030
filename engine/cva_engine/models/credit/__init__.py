"""Densities of default."""
