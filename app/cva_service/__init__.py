"""CVA and its Greeks as a service."""
