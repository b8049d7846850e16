"""A module for each command. Only these take a path or a dict."""
