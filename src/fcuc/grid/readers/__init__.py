"""Turn users' files into a study."""
