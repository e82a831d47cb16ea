"""The checks, on arrays."""
