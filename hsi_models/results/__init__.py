"""The plain record of a result, and its folder, exports and report."""
