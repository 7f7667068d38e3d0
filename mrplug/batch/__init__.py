"""Many items through the same steps, in one process or on a Dask cluster."""
