"""Read remote Zarr stores, fetching only the chunks that a study needs and caching them."""
