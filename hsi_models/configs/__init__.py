"""The named configs. Each is one configured graph of turbograph."""
