"""The ladder, the packager and a title's files."""
