"""Configs and runs as files."""
