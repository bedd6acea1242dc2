"""From whatever the caller sent to a `Study`."""
