"""The horizontal default: Bob's model, blended with trees that Alice grows on her rows."""
