"""Seals evidence, and verifies it on any machine. Nothing here runs code from the evidence."""
