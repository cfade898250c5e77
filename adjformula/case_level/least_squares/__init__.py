"""The weighted least squares problem behind every model, solved without dummies."""
