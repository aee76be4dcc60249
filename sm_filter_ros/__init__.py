"""Set Membership multistep filters."""
