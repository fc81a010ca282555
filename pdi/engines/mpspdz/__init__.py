"""The engine that runs programs on an installed MP-SPDZ."""
