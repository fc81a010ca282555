"""The engine that needs nothing but this package: GMW on the project's own OT."""
