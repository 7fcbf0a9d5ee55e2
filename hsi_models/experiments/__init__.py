"""Experiments as data: scene x sweep x methods x trials, giving a table and a figure."""
