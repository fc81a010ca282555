"""What Alice adds to the draws when she has other columns of the same records."""
