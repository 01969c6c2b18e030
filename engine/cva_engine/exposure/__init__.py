"""The value of a netting set at a future time and state."""
