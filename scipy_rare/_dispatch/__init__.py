"""The table of methods, the order of the back ends, and the warnings."""
