"""Results in the forms that the field's other tools take, and a figure among published limits."""
