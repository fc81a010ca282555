"""Semi-honest two-party primitives on whole arrays. Nothing here knows of tables."""
