"""What is computed: the task graphs over the tree."""
