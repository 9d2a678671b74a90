"""What IEC 62281 and UN 38.3 share: the procedures. Each has its own tables."""
