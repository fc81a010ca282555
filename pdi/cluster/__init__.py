"""Tables that outgrow one process: directories of Parquet files, cut into blocks, on Dask.

Only `dask_pool` imports Dask, and only `--scheduler` imports that.
"""

MATCHED = -1
"""In place of a column's position, it marks a row that a partner has."""
