"""The replays that the dashboard and the HTML report show."""
