import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from pathwise.model_selection import cross_validation, pipeline
from tests.support.jobs import SURVIVAL, coefficients_of, cv_of, run, simulate, with_gaps

SHORT = {"n_lambda": 6, "lambda_min_ratio": 0.05}
ABOUT_THE_HOLDOUT = ("small_holdout", "no_better_than_chance")
PMM = {"impute": {"method": "pmm", "copies": 2}}


@pytest.mark.parametrize("tuning", [{"folds": 3, "repeats": 2, "refine": True}, {"bootstraps": 4}])
def test_results_do_not_depend_on_the_number_of_threads(tuning):
    columns = with_gaps(simulate())
    options = {"penalty": SHORT, "prepare": PMM, "tuning": tuning, "validation": {"bootstraps": 3}}
    one, three = (run(columns, threads=threads, **options) for threads in (1, 3))
    assert one.model == three.model
    assert one.cv.to_bytes() == three.cv.to_bytes()
    assert one.path.to_bytes() == three.path.to_bytes()


def test_a_spare_thread_fits_the_stored_path_beside_the_folds(monkeypatch):
    whole_paths, solve = [], pipeline.solve

    def watched(X, response, method, grid, **options):
        if len(X) == len(columns["y"]) and len(grid) > 1:
            whole_paths.append(threading.current_thread().name.partition("_")[0])
        return solve(X, response, method, grid, **options)

    columns = simulate()
    monkeypatch.setattr(pipeline, "solve", watched)
    run(columns, threads=2, penalty=SHORT)
    assert whole_paths == ["resample"]


def test_the_seed_decides_the_folds():
    first, again, other = (run(simulate(), penalty=SHORT, seed=seed).cv.to_bytes() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("family", "prepare"),
    [
        ("binomial", PMM | {"drop_correlated": 0.3, "clean": True}),
        ("gaussian", {"impute": {"method": "knn"}, "median_normalize": True, "max_missing": 0.2}),
        ("cox", PMM),
    ],
)
def test_a_folds_own_rows_and_outcomes_cannot_influence_its_fit(family, prepare):
    fold = np.arange(80) % 3
    original, other = (with_gaps(simulate(family, seed=seed), seed=seed) for seed in (0, 1))
    changed = {name: np.where(fold == 0, other[name], values) for name, values in original.items()}
    options = {"penalty": {"lambda": 0.02}, "prepare": prepare, "refit": True, "tuning": {"fold_column": "fold"}}
    options |= {"outcome": SURVIVAL} if family == "cox" else {}
    before, after = (cv_of(run(data | {"fold": fold}, **options))["fold_coefficients"] for data in (original, changed))
    assert before[0]
    assert before[0] == after[0]
    assert before[1] != after[1]


def test_a_held_out_prediction_does_not_see_its_own_outcome():
    columns = with_gaps(simulate()) | {"fold": np.arange(80) % 3}
    flipped = columns | {"y": np.where(columns["fold"] == 0, 1 - columns["y"], columns["y"])}
    options = {"penalty": {"lambda": 0.02}, "prepare": PMM, "tuning": {"fold_column": "fold"}}
    before, after = (run(data, **options).cv.predicted for data in (columns, flipped))
    assert before[::3].tolist() == after[::3].tolist()


def test_the_holdout_plays_no_part_in_preparation_tuning_or_the_threshold():
    held = np.arange(80) % 4 == 0
    original, other = (with_gaps(simulate(seed=seed), seed=seed) for seed in (0, 1))
    changed = {name: np.where(held, other[name], values) for name, values in original.items()}
    options = {"penalty": SHORT, "prepare": PMM, "threshold": {"rule": "youden"}, "validation": {"bootstraps": 2}}
    before, after = (
        run(data | {"split": held}, holdout={"column": "split", "value": True}, **options).model.model_dump()
        for data in (original, changed)
    )
    assert before["metrics"].pop("holdout") != after["metrics"].pop("holdout")
    for model in (before, after):
        del model["curves"]["holdout"]
        model["warnings"] = [notice for notice in model["warnings"] if notice["code"] not in ABOUT_THE_HOLDOUT]
    assert before == after


def test_on_pure_noise_only_the_apparent_auc_is_high():
    columns = simulate(rows=160, features=300, signal=())
    metrics = run(columns, penalty={"lambda": 0.005}, tuning={}, holdout={"fraction": 0.4}).model.metrics
    assert metrics.apparent["auc"] > 0.99
    assert metrics.cv["auc"] == pytest.approx(0.5, abs=0.15)
    assert metrics.holdout["auc"] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("tuning", [{"folds": 5}, {"scheme": "loo"}, {"bootstraps": 10}])
def test_repeated_rows_leak_unless_patients_stay_together(tuning):
    columns = {name: np.tile(values, 3) for name, values in simulate(rows=30, features=60, signal=()).items()}
    options = {"penalty": {"lambda": 0.02}, "tuning": tuning}
    by_row = run(columns, **options)
    by_patient = run(columns | {"who": np.tile(np.arange(30), 3)}, columns={"patient": "who"}, **options)
    assert by_row.model.metrics.cv["auc"] > 0.9
    assert by_patient.model.metrics.cv["auc"] < 0.75


def test_folds_too_large_to_keep_are_fitted_again_with_the_same_result(monkeypatch):
    kept = run(simulate(), penalty=SHORT)
    monkeypatch.setattr(cross_validation, "KEPT_NUMBERS", 0)
    again = run(simulate(), penalty=SHORT)
    assert coefficients_of(again).tolist() == coefficients_of(kept).tolist()
    assert again.cv.predicted == pytest.approx(kept.cv.predicted, abs=1e-6)
    assert again.cv.fold_coefficients.values == pytest.approx(kept.cv.fold_coefficients.values, abs=1e-5)


def test_progress_rises_through_the_stages_with_blas_on_one_thread():
    seen, blas = [], {}

    def progress(fraction, stage):
        seen.append((fraction, stage))
        if stage not in blas:
            blas[stage] = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    run(simulate(), threads=2, progress=progress, penalty=SHORT, validation={"bootstraps": 4})
    fractions = [fraction for fraction, _ in seen]
    assert fractions == sorted(fractions)
    assert fractions[0] == 0
    assert 0.9 < fractions[-1] < 1
    assert list(blas) == ["preparing", "tuning", "fitting", "validating", "measuring"]
    assert all(threads <= {1} for threads in blas.values())


@pytest.mark.parametrize("threads", [1, 3])
def test_cancelling_stops_every_thread_early(threads):
    class CancelledError(Exception):
        pass

    reached = []

    def progress(fraction, stage):
        reached.append(fraction)
        if stage == "validating" and fraction > 0.02 and len(reached) % 2:
            raise CancelledError

    with pytest.raises(CancelledError):
        run(simulate(), threads=threads, progress=progress, penalty=SHORT, validation={"bootstraps": 200})
    assert max(reached) < 0.1
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("resample")]
