"""A driver for each sensor's product, and the parts that several share."""
