"""Read rows in blocks, wherever they are, and multiply them by a seeded matrix."""
