"""What Alice adds to the draws when she has other rows of the same columns."""
