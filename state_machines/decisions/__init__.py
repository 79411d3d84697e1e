"""The one answer to "may this order trade?", worked out from published records alone.

Every way of asking ends here: the clients, the engine, HTTP, the order book and history. Start reading at `decide.py`.
"""
