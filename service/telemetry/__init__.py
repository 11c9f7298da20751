"""Request ids, the access log and Prometheus metrics."""
