"""The audit trail: a prediction is journalled on local disk before it is answered, and stored in batches after."""
