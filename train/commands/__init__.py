"""One module for each command. They import their work only when called, so that `okp --help` is quick."""
