"""Matrix products under ring-LWE encryption. Callers need only `products`."""
