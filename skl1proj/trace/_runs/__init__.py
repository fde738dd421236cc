"""The control of a fit: its two loops, and the rules that they follow."""
