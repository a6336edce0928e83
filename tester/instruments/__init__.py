"""One Protocol per role and one driver per device. Written from manuals, not tested on hardware."""
