"""A source made of several studies or sites, which lets the data test transport itself."""
