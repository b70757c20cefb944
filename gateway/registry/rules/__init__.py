"""The rules, lettered as in docs/design/rules.md. Each module opens with those that it implements."""
