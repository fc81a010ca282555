"""Hiding known cells, to measure how well they are filled."""
