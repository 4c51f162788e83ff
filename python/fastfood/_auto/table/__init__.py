"""The learner of tables: an additive part and waves, both over look-ups. Start at search.py."""
