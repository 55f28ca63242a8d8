"""Reading draws from CmdStan files and plain tables while they are written."""
