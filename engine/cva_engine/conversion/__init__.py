"""Greeks to model parameters, turned into Greeks to market quotes."""
