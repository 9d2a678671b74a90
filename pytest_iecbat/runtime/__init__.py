"""What touches instruments: the bench thread, its polls and outputs, and the guardian."""
