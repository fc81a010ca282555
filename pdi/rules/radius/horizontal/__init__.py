"""The paper's rule where the parties hold different records with the same columns."""
