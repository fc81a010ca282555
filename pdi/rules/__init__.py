"""The ways to fill a gap, one package each. `interface.py` says what such a package provides."""
