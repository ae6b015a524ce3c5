"""The losses that the search for groups can minimise."""
