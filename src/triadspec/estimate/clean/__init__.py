"""Stage 3, the cuts: what is dropped before anything is averaged."""
