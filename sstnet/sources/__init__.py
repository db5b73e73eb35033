"""Sources of data. Each gives one lazy series with `time` first and `lat` and `lon` coordinates."""
