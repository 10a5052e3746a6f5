"""What the data themselves say of an estimate: null tests, the loss of signal, and the model."""
