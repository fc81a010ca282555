"""An example of a rule, which would be the package `pdi/rules/median`.

It fills numbers with the median of Bob's own values. It asks Alice nothing, so it shows only the
frame of a rule.
"""
