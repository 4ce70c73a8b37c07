"""The shipped pricers. `affinery build` writes every other file in this folder."""
