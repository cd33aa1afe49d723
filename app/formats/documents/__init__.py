"""What all pages and plots share. A page is one file: it loads nothing and runs no script."""
