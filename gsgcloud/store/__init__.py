"""The Zarr layout and its metadata."""
