"""The one owner of titles: their names, their privacy and their links."""
