"""The engine, which joins the market to the option books, and the formats of its events and archives."""
