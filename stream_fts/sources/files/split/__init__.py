"""From a file's text or bytes to a grid of cells."""
