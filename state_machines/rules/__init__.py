"""The shape of the rules. Their figures come from the rulebooks; docs/rulebooks.md has each key."""
