"""The compiled loops that multiply rows by a seeded matrix."""
