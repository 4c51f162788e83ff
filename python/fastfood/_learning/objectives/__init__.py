"""What the automatic learner minimises. Each loss is one class, and base.py says what it owns."""
