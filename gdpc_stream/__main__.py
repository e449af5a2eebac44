from gdpc_stream.cli.main import main

if __name__ == "__main__":
    main(prog_name="gdpc-stream")
