"""Short codes for rows, and tables of them. The search and `KMedians` share these."""
