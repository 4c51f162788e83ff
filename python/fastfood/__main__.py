"""Runs the fastfood command as ``python -m fastfood``."""

from ._cli.main import main

raise SystemExit(main())
