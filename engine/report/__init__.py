"""PDF reports, drawn with matplotlib and needing no display."""
