"""Users' text files: encodings, columns and numerals to read them, and atomic writes."""
