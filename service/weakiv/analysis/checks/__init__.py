"""The checks that a referee asks for, each on request. They ask the design its question again."""
