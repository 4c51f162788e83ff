"""What all fitted models of raw tables share."""
