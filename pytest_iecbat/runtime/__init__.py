"""The code that talks to instruments: the bench thread, polling, outputs and the guardian."""
