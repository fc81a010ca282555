"""Alice's limits at work: what she refuses, and the noised table that she serves under --epsilon.

Every protocol sees only the table that `guard.Guard` hands it. Under --epsilon that table is
computed from stored noisy statistics alone, so the guarantee does not depend on the protocols or
on Bob. docs/differential-privacy.md has the argument.
"""
