"""The kinds of outcome, one class each. `base.Family` lists what the rest of the code asks of them."""

from pathwise.families.base import Family, FamilyName, Response
from pathwise.families.binomial import Binomial
from pathwise.families.cox import Cox
from pathwise.families.gaussian import Gaussian

__all__ = ["FAMILIES", "Binomial", "Cox", "Family", "FamilyName", "Gaussian", "Response"]

# A job gets the first family that accepts its outcome.
FAMILIES: dict[FamilyName, type[Family]] = {family.name: family for family in (Cox, Gaussian, Binomial)}
