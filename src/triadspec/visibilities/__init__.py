"""Visibilities of one polarisation: as arrays, and in the files that pyuvdata handles."""
