"""Figures of the lagged variant: its links, their calendar, responses and skill."""
