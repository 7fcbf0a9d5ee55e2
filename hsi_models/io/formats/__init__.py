"""A reader for each format of scene."""
