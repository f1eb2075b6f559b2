"""What is stored: snapshots, state files, journals and recordings, and the migrations of older formats."""
