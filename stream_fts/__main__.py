from stream_fts.cli import main

main()
