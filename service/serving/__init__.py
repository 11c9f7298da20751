"""Answering predictions: the model cache, the one audited scoring function, /predict, and moving models about."""
