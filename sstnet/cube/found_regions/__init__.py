"""Dividing a field into regions whose cells vary together."""
