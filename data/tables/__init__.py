"""Tables as users save them, and as pepcast writes them."""
