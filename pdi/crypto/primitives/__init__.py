"""Building blocks that one party computes alone: AES, hashes, GF(2^128) and randomness."""
