"""What every request passes through before its route: the access log, then the key check."""
