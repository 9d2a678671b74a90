"""Campaign and station files."""
