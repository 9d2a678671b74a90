"""Sealing evidence, and checking it on any machine. Nothing here runs code from the evidence."""
