"""report.html: one page that needs no network and no other file."""
