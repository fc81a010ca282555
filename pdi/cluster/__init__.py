"""Tables that outgrow one process: directories of Parquet files, cut into blocks, on Dask.

Only `dask_pool` imports Dask, and only `--scheduler` imports that.
"""
