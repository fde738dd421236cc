"""Checks of what users pass: data, parameters and the size of a request."""
