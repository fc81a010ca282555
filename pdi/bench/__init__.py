"""`pdi bench`: whole jobs on synthetic tables, beside their peers, in processes of their own."""
