"""Arrays in, model out."""
