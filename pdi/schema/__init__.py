"""What a table's columns are, which blanks are gaps, and what filled rows must obey."""
