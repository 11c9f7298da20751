"""FHIR R4: a Bundle in, a RiskAssessment out. Nothing here follows a reference over the network."""
