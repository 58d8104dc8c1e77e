"""What an export must prove before it appears."""
