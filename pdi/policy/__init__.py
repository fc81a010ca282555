"""Alice's policy at work: what she serves, what she refuses, and both in plain words."""
