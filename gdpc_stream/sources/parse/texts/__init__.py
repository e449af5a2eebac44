"""What a text means: cells go in; numbers, words and time stamps come out. Imports only `cells` and `options`."""
