"""The corrections, on arrays. Start at `dynamic`."""
