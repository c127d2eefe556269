"""What people read: tables that the terminal and the HTML page share, and the page itself."""
