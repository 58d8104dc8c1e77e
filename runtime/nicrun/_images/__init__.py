"""Reading and writing pictures, with their colour and metadata."""
