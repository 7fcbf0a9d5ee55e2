"""What only configs and models from earlier releases need."""
