"""`python -m fenics_inverse` is the `fenics-inverse` command."""

from .cli import main

raise SystemExit(main())
