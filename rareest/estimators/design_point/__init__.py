"""Methods that start from the likeliest points of a static event."""
