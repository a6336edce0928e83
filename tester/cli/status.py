"""`tester status`: how a running station is. Exit 1 means that it is in `fault`."""

import argparse
import json
from datetime import timedelta

from tester.cli.remote import add_station_arguments, alarm_line, connected, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_station_arguments(parser, timeout_s=3)


def run(args: argparse.Namespace) -> int:
    with connected(args) as line:
        status = {key: value for key, value in line.status().items() if key not in ("ok", "op", "request_id")}
    if args.json:
        print(json.dumps(status))
    else:
        calibration = status["calibration"]
        rows = [
            ("station", f"{status['station'] or args.station}, inline-tester {status['version']}"),
            ("state", status["state"]),
            ("recipe", f"{status['recipe']['name']} ({status['recipe']['sha256'][:12]})"),
            ("calibration", f"{calibration['id']}, until {calibration['expires'][:16]} UTC" if calibration else "none"),
            ("results", f"{status['last_seq']} in journal {status['journal_id']}"),
            ("running", str(timedelta(seconds=round(status["uptime_s"])))),
            *(("alarm", alarm_line(alarm)) for alarm in status["alarms"]),
        ]
        print("\n".join(f"{label:<13}{printable(text)}" for label, text in rows))
    return 1 if status["state"] == "fault" else 0
