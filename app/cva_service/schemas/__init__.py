"""The JSON that the service takes and gives. Nothing here imports JAX or QuantLib."""
