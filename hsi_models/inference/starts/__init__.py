"""Where learning begins: first endmembers of several kinds, and the search among them."""
