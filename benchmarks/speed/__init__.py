"""`pdi bench`: jobs on synthetic tables and their baselines, each in a process of its own.

A wheel holds this folder as `pdi.speed`, so its modules import each other by relative names.
"""

ID, TARGET, UNIT = "id", "y", 1000
"""The column of IDs, and the radius rule's column with gaps. Every number in a table is a whole
multiple of 1 / UNIT."""
