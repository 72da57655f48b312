"""The server's process; `saddlepath serve` and private servers both start here."""

import argparse
import logging
import os
import re
import signal
import sys
import threading

from saddlepath_server.access import is_loopback
from saddlepath_server.hosting import Server
from saddlepath_server.pool import usable_cores

DRAIN_SECONDS = 30


def main() -> None:
    parser = argparse.ArgumentParser(prog="saddlepath serve")
    parser.add_argument("--listen", default="127.0.0.1:50051")
    parser.add_argument("--workers", type=int, default=os.environ.get("SADDLEPATH_WORKERS"))
    parser.add_argument("--allow-insecure", action="store_true")
    parser.add_argument("--private", action="store_true", help="end when standard input closes")
    options = parser.parse_args()
    if not re.fullmatch(r".+:[0-9]{1,5}", options.listen):
        sys.exit(f"error: --listen takes HOST:PORT, not '{options.listen}'")
    if not is_loopback(options.listen) and not options.allow_insecure:
        sys.exit("error: traffic is not encrypted; to listen beyond loopback, add --allow-insecure")
    if options.workers is not None and options.workers < 1:
        sys.exit("error: the number of workers must be at least 1")

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    token = os.environ.pop("SADDLEPATH_TOKEN", None)
    try:
        server = Server(options.listen, options.workers or usable_cores(), token)
    except RuntimeError:
        sys.exit(f"error: cannot listen on {options.listen}; is the port in use?")

    stopping = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    signal.signal(signal.SIGINT, lambda *_: stopping.set())

    def follow_parent() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        stopping.set()

    if options.private:
        threading.Thread(target=follow_parent, daemon=True).start()
    print(f"listening on {server.address}", flush=True)
    stopping.wait()
    server.stop(0 if options.private else DRAIN_SECONDS)


if __name__ == "__main__":
    main()
