"""What a user can choose. Each option is defined once here, and nothing heavy is imported."""
