"""The update laws in C99, and a governor as their data.

The exported governor and the native engine are both made from these.
"""
