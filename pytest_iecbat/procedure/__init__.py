"""Clause tests and their fixtures, steps, replay and verdicts. Uses no thread and no instrument."""
