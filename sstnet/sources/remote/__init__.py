"""Zarr stores by address: only the chunks that a study needs, and each of them once."""
