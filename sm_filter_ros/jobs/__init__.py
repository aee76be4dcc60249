"""What each offline command does, without printing."""
