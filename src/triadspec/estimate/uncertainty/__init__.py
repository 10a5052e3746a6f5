"""The mean of the samples' powers, its distribution, and the limits that follow."""
