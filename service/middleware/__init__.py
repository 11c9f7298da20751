"""What a request passes through before its route: the access log, the key check, and a short cut for predictions."""
