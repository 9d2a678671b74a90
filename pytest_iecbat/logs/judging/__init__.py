"""Judges a test that another cycler ran, by taking the test's steps from that cycler's log."""
