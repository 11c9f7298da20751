"""One job: its study, its checks, its fit, and what the fit shows."""
