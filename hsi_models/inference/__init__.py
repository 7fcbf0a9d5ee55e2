"""From pixels to a Model and its maps: start, learn, choose N, map."""
