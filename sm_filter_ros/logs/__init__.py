"""Files in, recordings out. Nothing here knows of models."""
