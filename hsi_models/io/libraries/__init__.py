"""A reader for each format of spectral library."""
