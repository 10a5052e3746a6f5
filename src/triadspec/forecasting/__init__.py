"""The noise and the limit that an observation would reach. No simulator is needed."""
