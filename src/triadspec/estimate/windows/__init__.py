"""The window functions: how the true power enters each bin."""
