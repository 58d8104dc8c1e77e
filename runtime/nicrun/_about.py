"""What every part may need to know of the product."""

VERSION = "0.3.0"
MAGIC = b"\x89NIC"  # A file starts with this.
