"""What the commands share: their options, their messages and the end of the process on a signal."""
