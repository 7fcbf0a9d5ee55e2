"""Map pixels with a model that is already learned."""
