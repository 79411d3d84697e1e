"""The only package that touches the market and the option books.

`Engine` is the public class. The rest of Halts asks `EngineView` for plain values, and the service and replays use
`EngineControl` for the few changes that are not events.
"""
