"""The `sm-filter` command: argument parsing and printing only."""
