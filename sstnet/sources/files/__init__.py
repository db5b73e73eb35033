"""Users' own files, in any format and layout, as one lazy series."""
