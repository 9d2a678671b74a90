"""The journal and its readings."""
