"""Private jobs. What Bob receives in one is *evidence*: noised statistics of Alice's table."""
