"""When each row of a forecast begins, and how long it lasts, however the file says so."""
