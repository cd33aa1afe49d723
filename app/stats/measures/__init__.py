"""The measures that an effect can be given in, one file each."""
