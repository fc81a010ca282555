"""The private vertical job: noised totals over the people whom both parties have."""
