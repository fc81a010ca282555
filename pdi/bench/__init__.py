"""`pdi bench`: jobs on synthetic tables and their baselines, each in a process of its own."""
