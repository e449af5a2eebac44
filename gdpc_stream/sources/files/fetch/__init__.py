"""Names of files, folders, pipes and URLs go in. Local files, and their text as blocks of UTF-8 lines, come out."""
