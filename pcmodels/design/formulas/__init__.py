"""The language of formulas, apart from any study."""
