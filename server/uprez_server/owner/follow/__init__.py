"""`uprez push --follow`, at both ends. The sender chooses what goes next, and the server plays out what has come."""
