"""The command line, the main window, the open document and background jobs."""
