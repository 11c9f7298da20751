"""Who may call: API keys, their roles, and the dependencies with which a route declares the role that it needs."""

from service.access.callers import Admin, Caller, Monitor, Predictor, Trainer
from service.access.keyring import keyring_of, sign_in
from service.access.reads import record_read

__all__ = ["Admin", "Caller", "Monitor", "Predictor", "Trainer", "keyring_of", "record_read", "sign_in"]
