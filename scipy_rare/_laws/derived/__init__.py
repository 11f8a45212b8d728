"""Laws that are made from another law."""
