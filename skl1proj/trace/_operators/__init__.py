"""Whatever can multiply a vector, behind one interface, and the checks on it."""
