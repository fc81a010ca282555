"""The `posterior` rule: proper multiple imputation, for `--draws` and `--strategy sample`.

Alice contributes once, and Bob then makes every draw by himself. `chain` is the sampler, and
`model` is a column's model, to which `effects` adds groups and `strata` the ranges of a long table.
`vertical` and `horizontal` have what Alice adds in an exact job.
"""
