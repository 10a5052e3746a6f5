"""Stage 1: from files, arrays or a store to the estimator's `Inputs`."""
