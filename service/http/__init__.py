"""What the routes of every subject share: dependencies, request bodies, answers and errors."""
