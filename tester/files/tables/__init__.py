"""I-V tables as people save them."""
