"""What `import choki` offers. Nothing here loads JAX before a function needs it."""
