"""The HTTP service. The modules here wire the app together, and each package below holds one subject."""
