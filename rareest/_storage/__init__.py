"""The file format of saved results and checkpoints. It is specified in docs/formats.md."""
