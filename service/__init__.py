"""The HTTP service: `app.create_app` wires one package or module per resource."""
