"""The `riap` command, one module per subcommand."""
