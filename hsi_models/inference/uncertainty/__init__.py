"""How far to believe a result: its error bars, and its caveats."""
