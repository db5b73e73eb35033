"""Cutting time axes into years with the same steps."""
