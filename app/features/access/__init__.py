"""Keys: making, finding and revoking them."""
