"""Random sketches and fast Manhattan (L1) distances for scikit-learn."""

__version__ = "0.1.0"
