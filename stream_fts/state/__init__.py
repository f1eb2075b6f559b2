"""What is stored: snapshots, state files and recordings, and the migrations of older formats."""
