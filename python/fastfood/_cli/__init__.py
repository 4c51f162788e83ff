"""The fastfood command. parser.py has the flags, and each subcommand has its own module."""
