"""The journal and the capture archive."""
