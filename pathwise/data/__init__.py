"""The data set that ships with Pathwise. README.md beside this file gives its credit."""

from pathlib import Path

WDBC = Path(__file__).with_name("wdbc.csv")
