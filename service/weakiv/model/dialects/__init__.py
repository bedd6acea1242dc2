"""One syntax to a file, each giving the same `Roles`."""
