"""What the text formats share: encodings, lines, fields, rows and numbers."""
