"""What a fit has found, as plain data: the Record that results read and that is saved."""
