"""The rules, lettered as in docs/rules.md. Each module opens with those that it implements."""
