"""The compiled loops of the kernel models."""
