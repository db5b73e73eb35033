"""The values of a series: reading them, checking them, and filling and scaling them."""
