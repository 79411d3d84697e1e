"""Single stocks: their listings, price bands and short-sale restrictions."""
