"""The paper's equations as functions on arrays, and what an estimate holds fixed."""
