"""The search for the best values of parameters. Nothing here is proved."""
