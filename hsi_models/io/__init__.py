"""Reading scenes and libraries, and writing results."""
