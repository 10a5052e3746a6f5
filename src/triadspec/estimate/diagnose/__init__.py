"""Where an excess of power comes from: which antenna, baseline, night, LST or polarisation."""
