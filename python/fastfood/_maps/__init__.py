"""Feature maps, their factories, and the rules for a bandwidth."""
