"""`python -m turbograph`, for when `turbograph` is not on the PATH."""

from turbograph.cli import main

raise SystemExit(main())
