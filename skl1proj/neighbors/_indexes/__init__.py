"""The kinds of index, one to a module. They know nothing of scikit-learn."""
