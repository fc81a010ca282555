"""The `posterior` rule: proper multiple imputation, for `--draws` and `--strategy sample`.

Alice contributes once, and Bob then makes every draw by himself. `chain` is the sampler, `model` a
column's model, and `vertical` and `horizontal` have what Alice adds to it.
"""
