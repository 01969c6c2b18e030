"""The HTTP API. Nothing here may import JAX."""
