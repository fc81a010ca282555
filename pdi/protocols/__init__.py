"""The steps that Alice and Bob take together under any rule, with both halves side by side."""
