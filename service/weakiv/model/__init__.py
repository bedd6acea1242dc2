"""What the user asked to fit: terms, expressions and filters. Text is parsed and never evaluated."""
