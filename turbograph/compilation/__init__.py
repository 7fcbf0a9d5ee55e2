"""Compile kernels, keep their machine code, and share them among threads."""
