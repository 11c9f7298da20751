"""Simulated studies for the examples and benchmarks. No value here comes from a patient."""

import numpy as np
import polars as pl

VISITS = ("b1", "b2", "fu")
# What log survival depends on in the simulated radiomics study.
TRUE_EFFECTS = {"texture_05_average": 0.6, "texture_23_difference": -0.6, "texture_61_difference": 0.4}
# The probes, numbered within their chromosome, that high-grade tumours tend to gain (+) or lose (-).
TRUE_REGIONS = (("2", range(11, 23), +0.5), ("4", range(26, 36), -0.5))


def copy_number_study(
    seed: int = 0, tumours: int = 50, chromosomes: int = 5, probes: int = 40
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Log ratios with a 0/1 `high_grade`, and the feature table that places each probe."""
    random = np.random.default_rng(seed)
    high_grade = random.permutation(tumours) % 2
    ratios = random.normal(0, 0.5, (tumours, chromosomes, probes))
    for profile in ratios:
        for chromosome in random.integers(chromosomes, size=3):  # changes that say nothing of the grade
            start = random.integers(probes)
            profile[chromosome, start : start + random.integers(5, 20)] += random.choice([-0.4, 0.4])
    for chromosome, region, size in TRUE_REGIONS:
        carriers = random.random(tumours) < np.where(high_grade, 0.85, 0.1)
        ratios[carriers, int(chromosome) - 1, region.start - 1 : region.stop - 1] += size

    features = pl.DataFrame(
        [(f"chr{c}_{p:03}", c, p) for c in range(1, chromosomes + 1) for p in range(1, probes + 1)],
        schema=["feature", "group", "position"],
        orient="row",
    )
    labels = pl.DataFrame({"id": [f"T{n:03}" for n in range(1, tumours + 1)], "high_grade": high_grade})
    values = pl.DataFrame(ratios.reshape(tumours, -1).round(4), schema=features["feature"].to_list(), orient="row")
    return labels.hstack(values), features


def radiomics_study(seed: int = 0, patients: int = 33, features: int = 79) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A long table of scans, three a patient and some wholly missing, and each patient's survival in months."""
    random = np.random.default_rng(seed)
    families = random.integers(12, size=features)  # texture features come in correlated families

    def textures() -> np.ndarray:
        return 0.7 * random.normal(size=(patients, 12))[:, families] + 0.7 * random.normal(size=(patients, features))

    names = [f"texture_{n:02}" for n in range(1, features + 1)]
    truth = {"average": textures(), "difference": textures()}
    scans = np.stack([truth["average"], truth["average"], truth["average"] + truth["difference"]], axis=1)
    scans += random.normal(0, 0.15, scans.shape)
    scans = scans * 10 ** random.uniform(-1, 2, features) + random.uniform(0, 100, features)
    incomplete = random.permutation(patients)[: patients // 5]
    scans[incomplete, random.choice(3, len(incomplete), p=[0.2, 0.6, 0.2])] = np.nan

    log_months = 2.5 + random.normal(0, 0.2, patients)
    for feature, effect in TRUE_EFFECTS.items():
        name, _, kind = feature.rpartition("_")
        if name in names:
            log_months += effect * truth[kind][:, names.index(name)]

    ids = [f"P{n:02}" for n in range(1, patients + 1)]
    labels = pl.DataFrame({"PatID": np.repeat(ids, 3), "TimePoint": VISITS * patients})
    values = pl.DataFrame(scans.reshape(-1, features).round(5), schema=names, orient="row").fill_nan(None)
    return labels.hstack(values), pl.DataFrame({"Pat.No": ids, "PFS": np.exp(log_months).round(2)})


def survival_profiles(seed: int = 0, patients: int = 150) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Copy-number profiles, their feature table, and follow-up that is shorter with the changes of TRUE_REGIONS."""
    profiles, features = copy_number_study(seed, patients)
    random = np.random.default_rng((seed, 1))
    death = random.exponential(np.where(profiles["high_grade"].to_numpy(), 400, 2000))
    contact = random.uniform(300, 3000, patients)
    follow_up = {"days": np.ceil(np.minimum(death, contact)).astype(int), "died": death <= contact}
    return profiles.drop("id", "high_grade"), features, pl.DataFrame(follow_up)
