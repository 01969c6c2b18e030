"""From validated requests to results. This is the part that imports JAX."""
