"""Where work runs. Knows no statistics."""
