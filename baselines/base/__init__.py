"""The classes that the policies of this package are built on. No policy that one can use is here."""
