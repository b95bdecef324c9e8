"""The files that hold a fit and a model."""
