"""Subgraphs, their wiring, and the engine that passes messages among them."""
