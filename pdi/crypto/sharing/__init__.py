"""Operations whose results are secret shares: products, lookups and compaction."""
