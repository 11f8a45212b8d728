"""The new laws, one file a family."""
