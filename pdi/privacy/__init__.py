"""Differential privacy: the noise and its accounting, noisy summaries of single columns, and the
store that keeps what was released. Both private jobs, in `pdi.evidence`, build on these."""
