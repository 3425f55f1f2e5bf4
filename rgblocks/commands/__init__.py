"""A module for each subcommand of `rgblocks`, whose main() returns the exit status."""
