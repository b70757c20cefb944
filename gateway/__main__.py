import gc


def main() -> None:
    # What is imported lives for good. Searching it for garbage, now and at exit, is a tenth of a short command's time.
    gc.disable()
    from gateway import cli

    gc.freeze()
    gc.enable()
    cli.main()


if __name__ == "__main__":
    main()
