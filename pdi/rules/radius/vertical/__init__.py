"""The paper's rule where the parties hold different columns of the same records."""
