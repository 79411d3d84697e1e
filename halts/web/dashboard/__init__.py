"""What the dashboard's scripts are sent. These formats are private."""
