"""Bytes to tables: encodings, text files, workbooks, statistical files, cells and dates."""
