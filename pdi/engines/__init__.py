"""Engines run a program from mpc_programs/ on both parties' inputs."""
