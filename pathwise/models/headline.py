"""The one rule that says which of a model's estimates of performance to believe first."""

from collections.abc import Collection, Mapping
from typing import Any, Literal, get_args

from pathwise.families import Family

# In order of trust, where nothing speaks against a block.
BlockName = Literal["holdout", "nested", "corrected", "cv", "apparent"]

# With fewer events per feature, a model memorises the 63% of rows that a bootstrap sample shares with the original.
FEWEST_EVENTS_FOR_BOOTSTRAP = 5


def bootstrap_flatters(family: Family, rows: int, events: int, features: int) -> bool:
    """Whether Harrell's correction is known to leave much of the optimism in."""
    return family.rarest(rows, events) < FEWEST_EVENTS_FOR_BOOTSTRAP * features


def by_trust(
    blocks: Mapping[BlockName, Mapping[str, Any]], family: Family, features: int, warnings: Collection[str]
) -> list[BlockName]:
    """The blocks' names, with the headline first. A block that must not lead comes after the training rows' own."""
    leading, apparent = family.leading_metrics[0], blocks["apparent"]
    flatters = bootstrap_flatters(family, apparent.get("n", 0), apparent.get("events", 0), features)

    def must_not_lead(name: BlockName) -> bool:
        block = blocks[name]
        if name == "corrected" and flatters:
            return True
        # Models from before that warning show a pooled AUC's bias by being clearly worse than chance.
        below_chance = block.get("auc_high") is not None and block["auc_high"] < family.chance
        biased = name == "cv" and ("pooled_score_biased" in warnings or below_chance)
        return name != "apparent" and (biased or block.get(leading) is None)

    return sorted((name for name in get_args(BlockName) if name in blocks), key=must_not_lead)
