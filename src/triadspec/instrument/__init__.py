"""The telescope: antennas, triads, band, site and beam."""
