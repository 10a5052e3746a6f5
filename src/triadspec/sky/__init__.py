"""The sky: foreground sources, and cubes of the 21 cm signal."""
