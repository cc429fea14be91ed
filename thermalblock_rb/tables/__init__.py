"""Tables: text or a workbook -> header and rows -> numbers -> results."""
