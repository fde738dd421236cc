"""The compiled loop of the reports."""
