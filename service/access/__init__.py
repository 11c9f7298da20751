"""Who may call: the gate checks the key before any body is read, and every route declares the role that it needs."""

from service.access.callers import Admin, Caller, Monitor, Predictor, Trainer
from service.access.keyring import keyring_of, sign_in

__all__ = ["Admin", "Caller", "Monitor", "Predictor", "Trainer", "keyring_of", "sign_in"]
