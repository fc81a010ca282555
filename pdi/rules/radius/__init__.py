"""The radius rule of Kati, Kerschbaum and Blanton, which `--radius` selects.

A gap's *neighbours* are the records that have the missing column's value and that match the gap's
record on every predictor. With radius r, a number x lies in *half-cell* floor(2x / r), and two
numbers match if their half-cells differ by at most one. `reference.py` states the rule in the
clear; read it first.

Each neighbour adds some numbers, its *terms*, to the gap's *tally*: for a mean, a count and a sum.
For a mode, the tally has a count for each *place* on the *ballot*, a list of the column's distinct
values. A *limb* is a 32-bit piece of a wider number, and a *lane* is one of the many copies of a
circuit that run side by side.
"""
