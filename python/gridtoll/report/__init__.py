"""The HTML report, and its charts for notebooks."""
