"""The paper's rule: a gap's neighbours are the records within a radius on every predictor."""
