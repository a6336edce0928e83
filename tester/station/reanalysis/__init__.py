"""Analysing archived captures again, on local cores or a Dask cluster."""
