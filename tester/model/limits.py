"""Bounds on input. Larger sizes are refused before anything is allocated; docs/files.md states them."""

MAX_MESSAGE_BYTES = 64 * 1024
MAX_ID_CHARS = 256
MAX_SWEEP_POINTS = 1_000_000
MAX_COLUMNS = 2_000
MAX_FRAME_PIXELS = 64 * 2**20
MAX_SWEEPS = 256
MAX_IMAGES = 64
MAX_TABLE_BYTES = 64 * 2**20
MAX_IMAGE_BYTES = 256 * 2**20
MAX_TOML_BYTES = 2**20

OVERFLOW_READING = 1e30  # no measurement is this large: meters send 9.9e37 for "out of range"


def highest_efficiency_pct(voc_v: float) -> float:
    """No cell does better: the Shockley-Queisser limit, or for a stack of junctions a little above the record."""
    return 34.0 if voc_v < 1.3 else 50.0
