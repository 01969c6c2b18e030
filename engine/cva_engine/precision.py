"""Importing this puts JAX in float64: a gamma is a small difference of large amounts."""

import jax

jax.config.update("jax_enable_x64", True)
