"""The compiled loops of clustering."""
