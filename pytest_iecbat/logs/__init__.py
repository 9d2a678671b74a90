"""Readers of the logs that commercial cyclers export."""
