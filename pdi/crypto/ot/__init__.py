"""Oblivious transfer (OT) and vector oblivious linear evaluation (VOLE)."""
