"""The page on the laboratory's wall. It reads journals and posts to inboxes, and does no more."""
