"""The effect and the tests around it, as arrays."""
