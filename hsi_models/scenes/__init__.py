"""A scene in memory: its cube, and which of its bands and pixels hold measurements."""
