"""Results for people and programs: text, JSON, HTML and charts."""
