"""What each kind of remote store needs beyond fsspec."""
