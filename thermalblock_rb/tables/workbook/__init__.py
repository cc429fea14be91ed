"""`.xlsx` files. Only these modules load openpyxl, and only when a workbook is in use."""
