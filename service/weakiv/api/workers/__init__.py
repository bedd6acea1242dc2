"""The processes that do the work, their queues, and what passes between them and the server. No web framework."""
