"""Forecasts of weekly cases, backtests and their scores."""
