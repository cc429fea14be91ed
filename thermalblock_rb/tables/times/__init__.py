"""A history's column of times: counts in some unit, clock times, or dates."""

DATE_ORDERS = ("dmy", "mdy", "ymd")
