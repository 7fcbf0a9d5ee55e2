"""Scenes too large for memory: learn on a sample, then map window by window, here or on Dask."""
