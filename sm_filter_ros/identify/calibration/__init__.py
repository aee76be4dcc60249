"""The default fit: the noise, the margins, the held-out checks and the verdict."""
