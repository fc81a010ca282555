"""Differential privacy: the noise and its accounting, summaries of single columns and the features
that follow from them, and the store that keeps what was released."""
