"""Find the pixels that an image of labels, or a file of shapes, marks in a scene."""
