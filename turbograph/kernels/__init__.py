"""Compiled inner loops. The classes that call them explain the mathematics."""
