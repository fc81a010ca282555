"""A framed, counted connection between the parties, and link emulation."""
