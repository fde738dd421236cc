"""The compiled loops of densities and their sketches."""
