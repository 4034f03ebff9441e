"""Ordered and multinomial outcomes."""
