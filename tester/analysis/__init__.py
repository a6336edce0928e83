"""Pure physics: arrays in, values out."""
