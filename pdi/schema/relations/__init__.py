"""Relations between a row's cells: found in complete rows, and kept in filled ones."""
