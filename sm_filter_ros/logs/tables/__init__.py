"""Reading tables as loggers, spreadsheets and people save them. What is ambiguous is refused, not guessed."""
