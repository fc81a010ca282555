"""Reading, typing and writing a party's file."""
