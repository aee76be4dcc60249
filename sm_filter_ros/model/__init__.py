"""What a fit produces, its limits, and its file."""
