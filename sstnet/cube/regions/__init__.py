"""Regions as sites: their cells, their mean series and their export."""
