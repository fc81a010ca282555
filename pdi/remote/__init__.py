"""The two parties on two machines: who they are, what Alice allows, and what is recorded."""
