"""What a person sees of a result: findings in words, terminal tables, figures and the HTML page."""
