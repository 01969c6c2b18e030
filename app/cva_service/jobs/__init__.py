"""The queue: what is stored in Redis, and the worker that takes steps from it."""
