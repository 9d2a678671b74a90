"""The laboratory's web status page. It only reads journals and posts messages to inboxes."""
