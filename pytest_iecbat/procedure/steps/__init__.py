"""One module for each kind of step: what it asks, how it is done, and how it is checked."""
