"""A network for each season of a circular year, on what the sites' own pasts do not predict."""
