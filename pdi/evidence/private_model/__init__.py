"""The private horizontal job: Alice sends a differentially private model of her table.

She fits it once, to noisy statistics, and every peer gets the same. Bob sends nothing. He weighs
her model against his own on his known cells. docs/differential-privacy.md has the argument.
"""
