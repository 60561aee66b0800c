"""How things lie in files. docs/files.md is the specification."""
