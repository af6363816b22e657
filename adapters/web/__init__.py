"""`coroband serve`: a store over HTTP. The command and its routes are the public interface, and nothing here is."""
