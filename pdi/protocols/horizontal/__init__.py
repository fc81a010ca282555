"""The parties hold different records with the same columns."""
