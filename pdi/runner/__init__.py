"""Running jobs from files to files: both parties on this machine, or Bob against a server."""
