"""What all else stands on: errors, validated parameters, plugins by name, and safe writing."""
