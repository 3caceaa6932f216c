"""Formulas in; design matrices out, on one basis for both samples."""
