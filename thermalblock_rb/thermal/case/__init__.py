"""Heat conduction from a case file. Only `problem` and what it builds on need DOLFINx."""
