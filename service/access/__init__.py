"""Who may call: API keys, their roles, and the dependencies with which a route declares the role that it needs."""

from service.access.callers import Admin, Caller, Monitor, Predictor, Trainer
from service.access.keyring import keyring_of, sign_in

__all__ = ["Admin", "Caller", "Monitor", "Predictor", "Trainer", "keyring_of", "sign_in"]
