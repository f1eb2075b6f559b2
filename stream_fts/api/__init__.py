"""The functions that `stream_fts` exports."""
