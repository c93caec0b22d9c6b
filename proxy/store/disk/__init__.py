"""The disk tier. docs/store-internals.md describes its format."""
