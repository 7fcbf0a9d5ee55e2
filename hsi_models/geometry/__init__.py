"""Spectra as points: angles, subspaces, and fits to a simplex or a cone."""
