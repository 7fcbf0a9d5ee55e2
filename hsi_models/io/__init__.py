"""Scenes and spectral libraries in."""
