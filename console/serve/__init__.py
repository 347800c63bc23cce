"""`rfinfer serve`: results from files or topics in an embedded database, and the API and the page that read it.

files or topics -> writing -> database -> answers, excerpts -> api, stream, page
"""
