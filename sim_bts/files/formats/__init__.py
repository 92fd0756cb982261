"""From a file of any format, packed or not, to rows of text."""
