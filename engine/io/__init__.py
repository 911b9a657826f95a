"""DICOM, OpenKBP, project files and the files that users edit."""
