"""`python -m hsi_models.cli`, for when `hutamp` is not on the PATH."""

from hsi_models.cli import main

raise SystemExit(main())
