"""One limit from several estimates of a band."""
