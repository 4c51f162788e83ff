"""The learners that choose their own kernel. search.py has the stages in order."""
