"""The live page: what it knows, and the server that hands it out."""
