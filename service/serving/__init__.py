"""Answering predictions: the model cache, the one audited scoring function, and /predict."""
