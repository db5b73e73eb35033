"""Series and lists of sites from delimited text."""
