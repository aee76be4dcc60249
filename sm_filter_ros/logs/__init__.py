"""Files in, recordings out. Nothing here knows of models.

A new format is recognised in `containers`, which also refuses what is not read, and opened in `reading`. One
that is a table of values gets an adapter like `tables/workbook`, which gives its cells as text, and is called
from `tables/formats`. docs/logs.md lists the formats.
"""
