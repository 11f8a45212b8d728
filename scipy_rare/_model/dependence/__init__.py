"""Terms that depend on each other."""
