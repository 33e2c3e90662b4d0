"""Results as files for other people: a page, a workbook, CSV or JSON."""
