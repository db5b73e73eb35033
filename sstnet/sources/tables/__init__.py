"""Series, indices and lists of sites from delimited text and Excel workbooks."""
