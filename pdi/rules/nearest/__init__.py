"""The vertical default: records that are similar in Alice's columns correct Bob's model."""
