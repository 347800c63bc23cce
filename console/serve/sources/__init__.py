"""What fills the database and keeps it up to date: finished results, or the topics of live sites."""
