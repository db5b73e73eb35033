"""Figures of events: the curves of the sites, and maps of fields."""
