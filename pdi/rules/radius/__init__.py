"""The radius rule of Kati, Kerschbaum and Blanton, which `--radius` selects.

A gap's *neighbours* are the records that have the missing column's value and that match the gap's
record on every predictor. With radius r, a number x lies in *half-cell* floor(2x / r), and two
numbers match if their half-cells differ by at most one. `reference.py` states the rule in the
clear; read it first. docs/glossary.md defines the other terms, such as tally, limb and lane.
"""
