"""The search for groups. doc/grouped.md explains the method."""
