"""What a party computes on its own table, for any rule: features, models and encodings."""
