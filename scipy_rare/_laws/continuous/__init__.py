"""The families of continuous laws that this package adds, and their bases."""
