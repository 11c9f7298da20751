"""Monitoring of served versions: the route, the gauges, and the closed test that answers an alarm."""
