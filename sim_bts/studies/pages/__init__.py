"""Report pages: one folder with an HTML page, its pictures and their data as CSV."""
