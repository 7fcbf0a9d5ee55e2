"""A result for people to read: report.html, overview.png, and a view for notebooks."""
