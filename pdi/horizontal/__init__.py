"""What the horizontal jobs share: Alice's model of her whole table, and Bob's use of her help.

The `model` summarises each column, and describes how they go together. A private job fits it with
noise, and exact draws fit it without. Bob finds out which of its columns mean the same as his
(`matching`), and takes `estimates` from it or, for a column that he lacks, draws (`drawing`).
`blending` weighs estimates against his own, whether they come from this model or from her trees.
"""
