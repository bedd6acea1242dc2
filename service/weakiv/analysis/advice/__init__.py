"""The recommendation: its rules, its wording and the cautions."""
