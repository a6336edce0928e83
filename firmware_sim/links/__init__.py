"""Sockets and pseudo-terminals, and what goes wrong on them."""
