"""The options that `recipe: auto` may choose. The command's help reads this without numpy."""

# By the subjects under which a result lists them.
BY_SUBJECT = {
    "closure quantities": ("pols", "shapes", "max_baseline", "closure", "redundant"),
    "ways to remove foregrounds and systematics": ("fit_foregrounds", "fringe_filter"),
    "averages": ("lst_bin", "gain_time", "halves", "weighting", "delay_step"),
    "cuts": ("keep_daytime", "buffer_ns", "min_dynamic_range", "max_leakage"),
    "checks and corrections": ("clean", "null_tests", "injection", "correct_bias", "chromatic"),
}
CHOSEN = tuple(name for names in BY_SUBJECT.values() for name in names)
