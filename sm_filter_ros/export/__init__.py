"""A model and the kernel as two files of plain C: docs/export.md."""
