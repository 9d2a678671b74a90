"""Judges a test that another cycler ran: its log stands in for the bench."""
