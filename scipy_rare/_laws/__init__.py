"""Laws as the back ends read them."""
