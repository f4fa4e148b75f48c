"""When a stored result is still valid: pieces of code declare revisions, and fingerprints hold them to it."""
