"""The best tree that uses no more than a given amount of a resource."""
