"""The model format: a fitted model as plain JSON, which holds aggregates and no patient's row.

Start at `model.py`. Steps and metrics bring their own JSON forms. `models/loading.py` reads this format and every
earlier one.
"""
