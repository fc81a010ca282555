"""The parties hold different columns of the same records."""
