"""The stored model: its format, its upgrades, and scoring with it."""
