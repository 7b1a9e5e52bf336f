"""What is known of an image without a solve."""
