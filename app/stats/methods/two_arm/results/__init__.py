"""What a two-arm interim says of the stages that are left."""
