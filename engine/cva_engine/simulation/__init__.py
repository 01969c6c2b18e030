"""The sampling plan, paths and intervals."""
