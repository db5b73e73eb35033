"""NOAA's daily OISST v2.1, which needs no account."""
