"""Forecasts made from the past of a log, held against what followed."""
