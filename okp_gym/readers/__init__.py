"""Users' files, on their way to instances. `loading` is the way in; it alone is imported with the package."""
