"""Figures of many records beside a reference."""
