"""The formats. To add one, write its module and name it in `registry`.

A program that writes a table needs only a `Dialect`. Any other has a `Reader`, and `recognises`.
"""
