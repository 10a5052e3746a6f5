"""Checking the estimators against the truth, each other and the paper."""
