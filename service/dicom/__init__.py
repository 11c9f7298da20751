"""DICOM SR: a measurement report in, a prediction for each of its measurement groups out."""
