"""Directed, lagged links whose strength follows the season."""
