"""The conversations between Alice and Bob, with both halves side by side."""
