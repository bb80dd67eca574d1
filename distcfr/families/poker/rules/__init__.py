"""The rules of limit and no-limit hold'em on arrays: cards, betting and information sets."""
