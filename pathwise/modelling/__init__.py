"""From a typed table and a job spec to a validated model that scores rows."""
