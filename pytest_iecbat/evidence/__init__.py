"""Stores and reads a campaign's evidence: the journal, its readings, attachments and the inbox."""
