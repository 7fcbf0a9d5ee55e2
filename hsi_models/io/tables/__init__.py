"""Text tables of spectra, which may be libraries or scenes."""
