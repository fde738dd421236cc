"""The compiled loops of trace estimation."""
