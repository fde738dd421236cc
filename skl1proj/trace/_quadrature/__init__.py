"""From products with A to samples of tr f(A): Lanczos, Gauss rules and their errors."""
